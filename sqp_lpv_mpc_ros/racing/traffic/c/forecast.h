// Where each body will be, over two horizons.

#define DRIFT_TIME 0.2      // s for which a car off any known line goes on drifting
#define RETURN_TIME 0.6     // s in which it returns to a line that has been learnt
#define CERTAIN_TIME 0.4    // s after which `across` stops growing: by then we can react
#define PLAN_ERROR 0.25     // car widths a second by which a car leaves the plan that it shares
#define PACE_ERROR 0.03     // of the way that it drives

// Braking is planned with this share of the brakes, which leaves some for corners and errors.
static double gentle_brake(const struct traffic *t) { return 0.55 * t->brake; }

static double wander(const struct traffic *t, const struct body *b) {
  return b->plan_size ? PLAN_ERROR * t->width : b->wander;
}

static double forecast_period(const struct traffic *t) {
  return 2 * t->period * (t->stages - 1) / (STEPS - 1);
}

static struct place *forecast_of(const struct traffic *t, int j) {
  return (struct place *)t->forecasts + j * STEPS;
}

// The lateral place and speed that the body had here in earlier laps. Returns whether it had any.
static int usual(const struct traffic *t, int j, double progress, double found[2]) {
  const double position = progress * bins_per_metre(t), bin = floor(position);
  const double *here = line_row(t, j, bin), *next = line_row(t, j, bin + 1);
  for (int i = 0; i < 2; i++) found[i] = here[i] + (position - bin) * (next[i] - here[i]);
  return here[2] > 0 && next[2] > 0;
}

// Drives on along the learnt line, at the same share of the learnt speed. A body that is no longer
// seen may have braked ever since.
static void drive_on(const struct traffic *t, int j, struct place *p, double *drift,
                     double duration) {
  const struct body *b = body_of(t, j);
  double from[2], to[2];
  const int known = usual(t, j, p->progress, from);
  const double fading = duration / (duration + DRIFT_TIME);
  p->progress += duration * p->speed / stretch(centre_at(t, p->progress).curvature, p->lateral);
  const struct centre c = centre_at(t, p->progress);
  double move = *drift * DRIFT_TIME * fading, yaw = 0;
  if (known && usual(t, j, p->progress, to) && p->speed > 0.3 * from[1]) {
    move = to[0] - from[0] + (from[0] - p->lateral) * duration / (duration + RETURN_TIME);
    yaw = within(move / (duration * p->speed + 1e-9), -1, 1);
    if (!b->lost) p->speed *= within(to[1] / from[1], 0.8, 1.25);
  }
  if (b->lost)
    p->speed -= within(p->speed, -gentle_brake(t) * duration, gentle_brake(t) * duration);
  p->lateral = within(p->lateral + move, least(b->half_width - c.right, p->lateral),
                      most(c.left - b->half_width, p->lateral));
  p->yaw += (yaw - p->yaw) * least(fabs(p->speed) * duration / t->length, 1);
  p->heading = c.heading;
  *drift *= 1 - fading;
}

// Moves on to the shared plan's pose at this time. Returns 0 beyond its end.
static int follow_plan(const struct traffic *t, int j, struct place *p, double time) {
  const struct body *b = body_of(t, j);
  const double position = most((time - b->plan_stamp) / b->plan_period, 0);
  if (!(position < least(b->plan_size, MOST_PLAN) - 1)) return 0;
  const double *entry = t->plans + (j * MOST_PLAN + (int)position) * 3;
  double pose[3];
  for (int i = 0; i < 3; i++)
    pose[i] = entry[i] + (position - (int)position) * (entry[3 + i] - entry[i]);
  if (!isfinite(pose[0] + pose[1] + pose[2])) return 0;
  *p = projected(t, projected(t, p->progress, pose).progress, pose);
  const double dx = entry[3] - entry[0], dy = entry[4] - entry[1];
  p->speed = (dx * cos(p->heading) + dy * sin(p->heading)) / b->plan_period;
  return 1;
}

static void forecast(const struct traffic *t, int j, double shift) {
  const struct body *b = body_of(t, j);
  const double period = forecast_period(t), progress = b->progress + shift;
  struct place p = {progress, b->lateral, centre_at(t, progress).heading, b->yaw, b->speed};
  struct place *out = forecast_of(t, j);
  if (j >= OPPONENTS) {
    *out = p;
    return;
  }
  const double age = within(t->start - b->stamp, 0, STEPS * period);
  const int steps = 1 + (int)(age / period);
  double drift = b->drift;
  for (int i = 0; i < steps; i++) drive_on(t, j, &p, &drift, age / steps);
  const double surge = (b->plan_size ? 0 : b->surge) + PACE_ERROR * fabs(b->speed);
  for (int i = 0; i < STEPS; i++) {
    if (b->plan_size && follow_plan(t, j, &p, t->start + i * period))
      drift = 0;
    else if (i)
      drive_on(t, j, &p, &drift, period);
    p.across = wander(t, b) * least(age + i * period, CERTAIN_TIME);
    p.along = surge * least(age + i * period, 2 * CERTAIN_TIME);
    out[i] = p;
  }
}

static struct place expected(const struct traffic *t, int j, double time) {
  const struct place *first = forecast_of(t, j);
  if (j >= OPPONENTS) return *first;
  const double position = time / forecast_period(t);
  const int step = (int)within(position, 0, STEPS - 2);
  const double part = least(position - step, 1), beyond = position - step - part;
  const struct place *a = first + step, *b = a + 1;
#define BETWEEN(name) (a->name + part * (b->name - a->name))
  struct place p = {BETWEEN(progress), BETWEEN(lateral), BETWEEN(heading), BETWEEN(yaw),
                    BETWEEN(speed), BETWEEN(along), BETWEEN(across)};
  if (beyond > 0) {
    p.progress += beyond * forecast_period(t) * p.speed;
    p.heading = centre_at(t, p.progress).heading;
  }
  return p;
}

// How far ahead traffic can matter: the plan, and a stop from its end.
static double sight(const struct traffic *t, const struct place *plan) {
  const double duration = t->period * (t->stages - 1);
  const double speed = least(t->top_speed, most(plan->speed, 0) + t->drive * duration);
  return speed * duration + speed * speed / (2 * gentle_brake(t)) + 4 * t->length;
}

// Predicts a body in the lap in which we meet it. Returns 0 if it is too far away to matter.
static int predict(const struct traffic *t, int j, const struct place *plan) {
  const struct body *b = body_of(t, j);
  const double lap = t->step * t->rows, duration = t->period * (t->stages - 1);
  const double behind = least(3 * reach(t, b) + most(b->speed, 0) * duration / 2, lap / 3);
  const double shift = -lap * floor((b->progress - plan->progress + behind) / lap);
  const double oncoming = most(-b->speed, 0) * 2 * duration;
  if (!(b->progress + shift - plan->progress < sight(t, plan) + oncoming + b->radius)) return 0;
  forecast(t, j, shift);
  return 1;
}

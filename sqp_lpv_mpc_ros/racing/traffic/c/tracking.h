// Follows each opponent along the track, and learns its line and speed from lap to lap.
//
// `speed` is along its own lane, d(progress)/dt (1 - curvature * lateral), and `drift` is
// d(lateral)/dt, each from a first-order filter. Its line has a row for each of the lap's even
// bins, with the mean of the last laps. `wander` and `surge` are the RMS errors of the drift and
// the speed that were expected, so they fall once a line that repeats has been learnt.

#define SHORTEST_STEP 0.015  // s between two sightings that give a speed
#define LONGEST_STEP 0.3
#define SPEED_FILTER 0.03    // s
#define DRIFT_FILTER 0.08
#define ERROR_FILTER 1.0
#define LAPS_REMEMBERED 3
#define LOST_AFTER 0.1       // s without a sighting, or three of its usual steps
#define OLDEST_PLAN 0.2      // s

struct sighting { double stamp, pose[3], plan_stamp, plan_period, plan_size; };

static double *line_row(const struct traffic *t, int j, double bin) {
  const double index = bin - t->bins * floor(bin / t->bins);
  return t->lines + 3 * (j * t->bins + (index >= 0 && index < t->bins ? (int)index : 0));
}

static double bins_per_metre(const struct traffic *t) { return t->bins / (t->step * t->rows); }

static double smoothed(double value, double news, double elapsed, double time_constant) {
  return value + (news - value) * elapsed / (elapsed + time_constant);
}

static void filter(const struct traffic *t, int j, double elapsed, double speed, double drift) {
  struct body *b = body_of(t, j);
  if (!b->has_speed) b->speed = speed;
  // The bins ahead still hold the last laps, and not this one.
  const double bin = floor(b->progress * bins_per_metre(t)) + 1;
  const double *here = line_row(t, j, bin), *next = line_row(t, j, bin + 1);
  const int known = here[2] > 0 && next[2] > 0;
  const double usual_drift = known ? (next[0] - here[0]) * bins_per_metre(t) * speed : 0;
  const double speed_error = speed - (known ? here[1] : b->speed);
  b->interval = b->has_speed ? smoothed(b->interval, elapsed, elapsed, ERROR_FILTER) : elapsed;
  b->has_speed = 1;
  b->speed = smoothed(b->speed, speed, elapsed, SPEED_FILTER);
  b->drift = smoothed(b->drift, drift, elapsed, DRIFT_FILTER);
  const double drift_error = least(fabs(b->drift - usual_drift), fabs(drift - usual_drift));
  b->wander =
      sqrt(smoothed(b->wander * b->wander, drift_error * drift_error, elapsed, ERROR_FILTER));
  b->surge = sqrt(smoothed(b->surge * b->surge, speed_error * speed_error, elapsed, ERROR_FILTER));
}

// Enters the bins that it has passed on its way to `now`.
static void learn(const struct traffic *t, int j, const struct place *now) {
  const struct body *b = body_of(t, j);
  const double from = b->progress * bins_per_metre(t), to = now->progress * bins_per_metre(t);
  if (b->speed < 2 * b->half_length) return;  // or noise would enter one bin again and again
  for (int i = 1; i <= t->bins && floor(from) + i <= to; i++) {
    const double bin = floor(from) + i;
    double *row = line_row(t, j, bin);
    row[2] = least(row[2] + 1, LAPS_REMEMBERED);
    row[0] +=
        (b->lateral + (now->lateral - b->lateral) * (bin - from) / (to - from) - row[0]) / row[2];
    row[1] += (b->speed - row[1]) / row[2];
  }
}

// Returns 0 if the opponent is not on the leg where it was, so that it must be searched for.
static int take_sighting(const struct traffic *t, int j, const struct sighting *seen) {
  struct body *b = body_of(t, j);
  const double elapsed = seen->stamp - b->stamp;
  if (!b->placed && elapsed > -LONGEST_STEP && elapsed < SHORTEST_STEP) return 1;
  if (!b->placed && !(elapsed > 0 && elapsed < LONGEST_STEP)) return 0;
  struct place now = {b->progress + (b->placed ? 0 : elapsed * b->speed)};
  double move = INFINITY;
  for (int i = 0; i < 12 && move > 1e-3 * t->length; i++) {
    const double before = now.progress;
    now = projected(t, before, seen->pose);
    move = fabs(now.progress - before);
  }
  const struct centre c = centre_at(t, now.progress);
  const double outside = most(now.lateral - c.left, -now.lateral - c.right);
  if (!b->placed && (outside > b->half_width || move > 0.1 * t->length)) return 0;
  if (b->placed) {
    b->speed = b->drift = b->has_speed = b->placed = 0;
  } else {
    const struct place last = {b->progress, b->lateral, centre_at(t, b->progress).heading};
    filter(t, j, elapsed, ahead(&last, &now) / elapsed, (now.lateral - b->lateral) / elapsed);
    learn(t, j, &now);
  }
  b->stamp = seen->stamp;
  b->progress = now.progress;
  b->lateral = now.lateral;
  b->yaw = now.yaw;
  b->present = outside < 2 * b->half_length;
  return 1;
}

// Takes the newest sightings, and starts the tick. Returns a bit for each opponent that must be
// searched for: give it a `progress`, mark it as `placed`, and call again.
int track(const struct traffic *t) {
  int missing = 0;
  for (int j = 0; j < OPPONENTS; j++) {
    const struct sighting *seen = (const struct sighting *)t->sightings + j;
    struct body *b = body_of(t, j);
    if (!b->half_length) continue;
    missing |= !take_sighting(t, j, seen) << j;
    b->lost = t->now - b->stamp > most(LOST_AFTER, 3 * b->interval);
    const int fresh =
        !b->lost && fabs(t->now - seen->plan_stamp) < OLDEST_PLAN && seen->plan_period > 0;
    b->plan_stamp = seen->plan_stamp;
    b->plan_period = seen->plan_period;
    b->plan_size = fresh ? seen->plan_size : 0;
  }
  memcpy(t->before, t->after, t->count * sizeof(struct choice));
  return missing;
}

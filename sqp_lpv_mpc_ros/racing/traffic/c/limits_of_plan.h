// The corridor and the speed limit of each stage. One iteration a tick cannot follow a sudden
// change, so both move only a little away from the plan as it is.

#define FADE 0.6         // m to the side for each m before and behind a body
#define STEEP_FADE 1.5   // for a body that we are not passing
#define FREE_LANE 2.2    // car widths
#define SWERVE 0.25      // car widths by which a tick may move the plan
#define URGENCY 3.0      // times as fast as later ones, the first stages may be slowed
#define SETTLE_TIME 0.25 // s in which a trailing car closes the last of a gap

// To give way we keep to the outside of the lap, except round corners that turn the other way.
// Returns the least side * lateral that leaves a lane free.
static double lane_to_give_way(const struct traffic *t, double progress, double side) {
  for (int i = -2; i <= 2; i++)
    if (side * centre_at(t, progress + i * t->length).curvature * t->tightest > 0.3)
      return -INFINITY;
  const struct centre c = centre_at(t, progress);
  return FREE_LANE * t->width + t->width / 2 - (side > 0 ? c.right : c.left);
}

// The least side * lateral that body `j` asks of a stage, which `farthest` is the most it can have.
static double bound_beside(const struct traffic *t, int j, const struct place *we, double time,
                           double farthest) {
  const struct choice *choice = choice_of(t, j);
  const struct body *b = body_of(t, j);
  if (choice->behind && time * wander(t, b) > t->width) return -INFINITY;
  const struct place it = expected(t, j, time);
  const double distance = ahead(we, &it), side = choice->side;
  const double fade = choice->trail || (distance < 0 && is_moving(t, b)) ? STEEP_FADE : FADE;
  if (fabs(distance) > 2 * reach(t, b) + it.along + 4 * t->width / fade) return -INFINITY;
  // The corners of a car that races swing about its plan, as ours do.
  const double margin = (b->plan_size ? 2 : 1) * t->margin + t->margin_time * most(we->speed, 0);
  double needed = separation(t, we, b, &it, side, margin, fade);
  // Two cars that plan round each other at the same moment may each take half of the gap.
  if (b->plan_size && fabs(distance) < reach(t, b))
    needed = most(needed, (needed + side * we->lateral) / 2);
  // Without the last of the corridor no corner can be driven. So neither uncertainty may take it,
  // nor a body that we trail, unless we are beside it already.
  if (choice->trail && !choice->beside && distance > reach(t, b) / 2) farthest -= t->width / 2;
  return least(most(needed, least(needed + it.across, farthest - t->width / 2)), farthest);
}

static int narrow_corridor(const struct traffic *t, const int *near, int count,
                           const struct place *plan) {
  int giving_way = 0, narrowed = 0;
  for (int n = 0; n < count; n++)
    giving_way |= choice_of(t, near[n])->behind && choice_of(t, near[n])->hold;
  for (int n = 0; n < count; n++) {  // not towards a body that we pass, or that passes us, there
    const struct choice *choice = choice_of(t, near[n]);
    const int may_wait = choice->trail || (choice->follows && !body_of(t, near[n])->plan_size);
    if (choice->side == -outside(t) && !may_wait) giving_way = 0;
  }
  double way = 0;
  for (int k = 1; k < t->stages; k++) {
    const struct place *we = plan + k;
    const double speed = most(we->speed, 0), gap = 0.02 * t->width;
    way += speed * t->period;
    const double radius = 2 * most(t->tightest, speed * speed / t->grip);
    const double swerve = least(SWERVE * t->width, way * way / (2 * radius));
    // Each has the least side * lateral, for the right side and the left.
    const double walls[2] = {-t->upper[k], t->lower[k]};
    double needed[2] = {walls[0], walls[1]}, polite[2] = {-INFINITY, -INFINITY};
    if (giving_way)
      polite[outside(t) > 0] = least(lane_to_give_way(t, we->progress, outside(t)),
                                     outside(t) * we->lateral + swerve / 4);
    for (int n = 0; n < count; n++) {
      const struct choice *choice = choice_of(t, near[n]);
      if (!choice->side) continue;
      const int left = choice->side > 0;
      const double wanted = bound_beside(t, near[n], we, k * t->period, -walls[!left] - 2 * gap);
      double *bound = (choice->follows ? polite : needed) + left;
      *bound = most(*bound, least(wanted, choice->side * we->lateral + swerve));
    }
    // Room for a car that only follows is given from what the others leave.
    for (int left = 0; left < 2; left++) {
      needed[left] = most(needed[left], least(polite[left], -needed[!left] - 2 * t->margin));
      narrowed |= needed[left] > walls[left];
    }
    const double middle = (needed[1] - needed[0]) / 2;
    t->lower[k] = least(needed[1], middle - gap);
    t->upper[k] = most(-needed[0], middle + gap);
  }
  return narrowed;
}

// The speed above the body's own from which gentle braking ends within `gap`.
static double closing_speed(const struct traffic *t, double gap) {
  const double settle = gentle_brake(t) * SETTLE_TIME;
  return gap < 0 ? gap / SETTLE_TIME : sqrt(settle * settle + 2 * gentle_brake(t) * gap) - settle;
}

static int limit_speed(const struct traffic *t, const int *near, int count,
                       const struct place *plan) {
  const double change = t->brake * t->period;
  double gained = 0;  // m by which the next plan will be ahead of this one
  int limited = 0;
  for (int k = 0; k < t->stages; k++) {
    double limit = INFINITY;
    for (int n = 0; n < count; n++) {
      struct choice *choice = choice_of(t, near[n]);
      if (!choice->trail && !(choice->side && choice->speed < t->top_speed)) continue;
      const struct place it = expected(t, near[n], k * t->period);
      const double beside = reach(t, body_of(t, near[n]));
      const double gap = ahead(plan + k, &it) - gained - beside;
      if (choice->trail) {
        const double behind = it.speed + closing_speed(t, gap - trailing_gap(t, it.speed));
        if (behind < plan[k].speed + change) choice->slows = 1;
        limit = least(limit, behind);
      } else if (gap > -2 * beside) {
        const double closing = hypot(choice->speed - it.speed, closing_speed(t, most(gap, 0)));
        limit = least(limit, it.speed + closing);
      }
    }
    const double speed = plan[k].speed, time = k * t->period;
    limited |= limit < speed + 2 * change;
    const double slowest = most(speed - change * within(URGENCY * (1 - time), 1, URGENCY),
                                least(plan->speed - t->brake * (time - BRAKE_DELAY), speed));
    t->speed[k] = most(within(limit, slowest, speed + most(change, t->drive * t->period)), 0);
    gained += (least(t->speed[k], t->top_speed) - speed) * t->period;
  }
  return limited;
}

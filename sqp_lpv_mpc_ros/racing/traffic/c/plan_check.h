// Checks a pass on the solved plan, since the probe knows little of the car's dynamics.
//
// The QP's bounds are fixed to its stages, so it cannot see that a lower speed would meet them. It
// pays for their slack instead, and cuts a wall or a body. The pass is then slowed, or given up.

#define PATIENCE 3         // ticks for which a plan may touch something that is not yet close
#define CHECKED_TIME 0.45  // s of the plan that are always checked
#define FORESIGHT 1.5      // times as far ahead for slowing, since a late one cuts corners too
#define APPROACH 8         // car lengths before a standing body in which it may push us to a wall
#define TOO_FAST 0.5       // share of the margins below which a pass is slowed
#define TOUCHING 0.25      // and that below which it is given up
#define SLOWING 0.7        // share of the speed that is left each time
#define RETRY_TIME 0.4     // s
#define LONGEST_RETRY 30.0 // s
#define BRAKE_DELAY 0.06   // s that the torque needs to reverse
#define SURE_BRAKE 0.8     // share of the brakes that is left while steering

static int is_moving(const struct traffic *t, const struct body *b) {
  return fabs(b->speed) > t->crawl / 2;
}

// Each try at a gap takes the car a little closer, so each waits twice as long as the last.
static double retry_time(const struct choice *choice) {
  return least(RETRY_TIME * exp2(most(fabs(choice->failed) - 1, 0)), LONGEST_RETRY);
}

// Whether it is too late to stop before a standing body that we are passing.
static int is_committed(const struct traffic *t, int j, const struct place *plan) {
  const struct choice *choice = choice_of(t, j);
  const struct body *b = body_of(t, j);
  if (is_moving(t, b) || !choice->side || choice->trail || choice->behind) return 0;
  const struct place it = expected(t, j, 0);
  const double way = plan->speed * (BRAKE_DELAY + plan->speed / (2 * SURE_BRAKE * t->brake));
  return plan->speed > t->crawl && way > ahead(plan, &it) - reach(t, b);
}

// Close to a body that stands, a plan that `check_plan` has let through is the better judge.
static int plan_gets_past(const struct traffic *t, int j, const struct place *plan) {
  const struct choice *choice = choice_of(t, j);
  const struct body *b = body_of(t, j);
  if (is_moving(t, b) || !choice->side || choice->trail || choice->hold || choice->strikes > 0)
    return 0;
  const struct place it = expected(t, j, 0);
  const int checked = (int)least(CHECKED_TIME / t->period, t->stages - 1);
  return !choice->behind && ahead(plan + checked, &it) < 0;
}

// The first stage within `time` that keeps under this share of the margin to body `j`, or under
// twice that of the margin to a wall. Returns 0 if there is none.
static int first_touch(const struct traffic *t, int j, const struct place *plan, double time,
                       double share) {
  const struct body *b = body_of(t, j);
  const double side = choice_of(t, j)->side, beside = 2 * reach(t, b);
  const double approach = beside + (is_moving(t, b) ? 0 : APPROACH * t->length);
  for (int k = 3; k < t->stages && k * t->period < time; k++) {
    struct place it = expected(t, j, k * t->period);
    const double distance = ahead(plan + k, &it), lateral = plan[k].lateral;
    if (distance > approach || distance < -1.5 * beside) continue;
    const struct centre c = centre_at(t, plan[k].progress);
    const double wall = least(c.left - lateral, c.right + lateral) - t->width / 2;
    if (wall < 2 * share * t->wall_margin) return k;
    it.along = 0;
    if (distance <= beside &&
        side * lateral < separation(t, plan + k, b, &it, side, share * t->margin, 3))
      return k;
  }
  return 0;
}

// Past a body that stands, a pass is first tried more slowly, since a car that stops beside a wall
// may not get round the next corner. It is given up only while the car can still stop.
static void check_plan(const struct traffic *t, int j, const struct place *plan) {
  struct choice *choice = choice_of(t, j);
  if (!choice->side || choice->trail) return;
  const int moving = is_moving(t, body_of(t, j));
  const int may_slow = !moving && !(choice->cap && choice->cap <= t->crawl);
  const double closing = most(plan->speed - expected(t, j, 0).speed, 0);
  const double soon = CHECKED_TIME + closing / (1.5 * t->brake);
  const int stage = may_slow ? first_touch(t, j, plan, FORESIGHT * soon, TOO_FAST)
                             : first_touch(t, j, plan, soon, TOUCHING);
  if (!stage) {
    choice->strikes = 0;
    return;
  }
  const int urgent = first_touch(t, j, plan, soon / 2, TOUCHING);
  const int committed = is_committed(t, j, plan);
  if (++choice->strikes < PATIENCE && !urgent) return;
  if (may_slow && (committed || !urgent)) {
    choice->cap = most(SLOWING * (choice->cap ? choice->cap : plan[stage].speed), t->crawl);
    choice->speed = least(choice->speed, choice->cap);
    choice->strikes = -1;
  } else if (!committed) {
    choice->strikes = 0;
    choice->failed = moving ? 0 : choice->side * (fabs(choice->failed) + 1);
    choice->hold = retry_time(choice);
  }
}

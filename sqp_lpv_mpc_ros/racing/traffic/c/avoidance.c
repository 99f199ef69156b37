// Turns obstacles and opponents into a corridor and a speed limit for each stage of the plan.
// docs/traffic.md has the method. A *body* is an obstacle or an opponent.
#include <math.h>
#include <string.h>

enum { OPPONENTS = 16, STEPS = 64, MOST_BODIES = 256, MOST_STAGES = 401, MOST_PLAN = 401 };

struct traffic {
  int rows, bins, stages, variables, count, overtake, give_way;
  double step, turning, period;  // m between the table's rows, rad in a lap, s between stages
  const double *table;           // `Track.table`
  const double *points;          // the plan: stages x variables
  double length, width;          // of our car
  double top_speed, crawl;       // m/s
  double drive, drag;            // the acceleration is drive - drag * speed^2
  double brake, grip;            // m/s^2, the hardest along and across
  double tightest;               // m, the radius at full steering
  double wall_margin, wall_time; // the gap to a wall is wall_margin + wall_time * speed
  double margin, margin_time;    // and likewise that to a body
  double headway;                // s
  double now, start;             // s; the last tick, and when stage 0 acts
  const double *sightings;       // OPPONENTS x `struct sighting`
  double *bodies;                // count x `struct body`, the OPPONENTS first
  double *lines;                 // for each opponent, bins x (lateral, speed, laps)
  const double *plans;           // for each opponent, MOST_PLAN x (x, y, yaw)
  double *before;                // count x `struct choice`, as the last tick left them
  double *after;                 // out: the same for this tick
  double *forecasts;             // out: count x STEPS x `struct place`
  double *lower, *upper;         // in and out: the corridor
  double *speed;                 // out: the speed limit
};

#include "frenet.h"
#include "tracking.h"
#include "forecast.h"
#include "plan_check.h"
#include "sides.h"
#include "limits_of_plan.h"

// Returns whether any body bears on the plan. If not, `lower`, `upper` and `speed` are of no use.
int avoid(const struct traffic *t) {
  struct place plan[MOST_STAGES];
  int near[MOST_BODIES], count = 0;
  for (int k = 0; k < t->stages; k++) plan[k] = planned(t, k);
  for (int j = 0; j < t->count; j++) {
    struct choice *choice = choice_of(t, j);
    memcpy(choice, t->before + j * CHOICE_SIZE, sizeof *choice);
    choice->slows = 0;
    choice->hold = fmax(choice->hold - t->period, 0);
    if (body_of(t, j)->present && predict(t, j, plan))
      near[count++] = j;
    else
      *choice = (struct choice){0};
  }
  if (!count) return 0;
  for (int n = 0; n < count; n++) check_plan(t, near[n], plan);
  choose_sides(t, near, count, plan);
  return narrow_corridor(t, near, count, plan) | limit_speed(t, near, count, plan);
}

// The forecasts of all bodies, also of those too far away to matter. It is for drawing.
void predict_all(const struct traffic *t) {
  for (int j = 0; j < t->count; j++)
    if (body_of(t, j)->present) forecast(t, j, 0);
}

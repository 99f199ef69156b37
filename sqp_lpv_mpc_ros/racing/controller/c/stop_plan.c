// Rolls the vehicle model out to rest, under pure pursuit of a path between the racing line and
// the corridor's middle. If that stop comes too near a border, other ways of stopping are tried.
//
// step.h is CasADi's code for one Runge-Kutta step under a ramp of torque and steer.
#include <math.h>
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))  // glibc exports a `step` too
#include "step.h"

enum { X, Y, YAW, VX, VY, YAW_RATE, TORQUE, STEER, PROGRESS, STATES };
enum { COS = 2, SIN, LEFT, RIGHT, COLUMNS };  // of the centre line, after X and Y
enum { ENTRY = 6, MOST_TAIL = 16 };
#define LINE_SHARE 0.5  // of the way from the corridor's middle to the racing line
#define SLIP_SHARE 0.5  // of the side slip, by which pursuit starts from the course and not the yaw
#define YAW_GAIN 0.5    // on the steering that the lacking yaw rate would need
#define ENOUGH_ROOM 0.15  // car widths between the car's side and a border

struct stop_plan {
  int rows;                  // of `centre`, at even steps over one lap, the first repeated last
  const double *centre;      // x, y, the heading's cosine and sine, and the room to each side
  double length;             // m of one lap
  int stages;
  const double *plan;        // the racing plan's states
  const double *middle;      // m by which the corridor's middle is left of the centre line there
  const double *parameters;  // the vehicle model's
  double period;
  double stiffness;          // the model's fastest decay rate at rest, 1/s
  double blend_speed, wheelbase, width;
  double understeer;         // rad of steering for each m/s^2 to the side
  double grip;               // m/s^2 that the tyres can give
  double brake_gain;         // m/s^2 for each unit of torque
  double brake, fade;        // the hardest torque, positive, and the time constant of its end
  double most_steer, most_steer_rate;
  double reach, reach_time;  // the look-ahead is reach + reach_time * speed
  int least_lead, most_lead;  // stages of the racing plan that may come before the braking
  int capacity;
  double *entries;           // out: torque, steer, distance, x, y, yaw
  int lead;                  // out
};

// A way of stopping. The first suits a car that has grip to spare.
struct tactic {
  double wait;      // share of the way from the least lead to the most
  double handover;  // s over which the steering passes from the racing plan to pursuit
  double turning;   // the largest share of the grip that the braking leaves to the turning
};
static const struct tactic tactics[] = {
    {0, 0.4, 0.9}, {0, 0.4, 0.6},   {0, 0, 0.6},     {0, 2, 0.6},
    {0, 2, 0.99},  {0.25, 0.4, 0.6}, {0.5, 0.4, 0.6}, {0.75, 0.4, 0.6}, {1, 0.4, 0.6},
};

static double clamp(double value, double limit) { return fmax(-limit, fmin(value, limit)); }

static void centre_at(const struct stop_plan *p, double progress, double point[COLUMNS]) {
  const double laps = progress / p->length, position = (laps - floor(laps)) * (p->rows - 1);
  const int row = (int)fmax(0, fmin(position, p->rows - 2));  // in range for a NaN too
  const double *here = p->centre + COLUMNS * row, part = position - row;
  for (int i = 0; i < COLUMNS; i++) point[i] = here[i] + part * (here[COLUMNS + i] - here[i]);
}

static double lateral(const double *state, const double *point) {
  return (state[Y] - point[Y]) * point[COS] - (state[X] - point[X]) * point[SIN];
}

// Brings the state's progress up to its position, and returns the room between side and border.
static double locate(const struct stop_plan *p, double *state) {
  double point[COLUMNS];
  for (int pass = 0; pass < 2; pass++) {
    centre_at(p, state[PROGRESS], point);
    const double along = (state[X] - point[X]) * point[COS] + (state[Y] - point[Y]) * point[SIN];
    state[PROGRESS] += clamp(along, p->reach + p->period * fabs(state[VX]));
  }
  const double left = lateral(state, point);
  return fmin(point[LEFT] - left, point[RIGHT] + left) - p->width / 2;
}

// The racing plan's torque or steer at this progress.
static double racing(const struct stop_plan *p, int column, double progress) {
  const double *before = p->plan, *last = p->plan + STATES * (p->stages - 2);
  while (before < last && before[STATES + PROGRESS] < progress) before += STATES;
  const double *after = before + STATES, span = fmax(after[PROGRESS] - before[PROGRESS], 1e-9);
  const double part = fmax(0, fmin((progress - before[PROGRESS]) / span, 1));
  return before[column] + part * (after[column] - before[column]);
}

// How far the path lies to the left of the centre line.
static double path_at(const struct stop_plan *p, double progress) {
  int stage = 0;
  while (stage + 1 < p->stages && p->plan[STATES * stage + PROGRESS] < progress) stage++;
  const double *planned = p->plan + STATES * stage;
  double point[COLUMNS];
  centre_at(p, planned[PROGRESS], point);
  return p->middle[stage] + LINE_SHARE * (lateral(planned, point) - p->middle[stage]);
}

// The curvature of the arc that leaves along `course` and meets the path `reach` further on.
static double pursue(const struct stop_plan *p, const double *state, double course, double reach) {
  double point[COLUMNS];
  centre_at(p, state[PROGRESS] + reach, point);
  const double left = path_at(p, state[PROGRESS] + reach);
  const double dx = point[X] - left * point[SIN] - state[X];
  const double dy = point[Y] + left * point[COS] - state[Y];
  return 2 * (dy * cos(course) - dx * sin(course)) / fmax(dx * dx + dy * dy, reach * reach / 4);
}

static void drive(const struct stop_plan *p, double *state, double torque, double steer) {
  const double decay = p->stiffness * p->blend_speed / fmax(state[VX], p->blend_speed);
  const int steps = (int)fmax(1, fmin(ceil(p->period * decay / 2), 1000));
  const double turn = (steer - state[STEER]) / steps;
  for (int i = 0; i < steps; i++) {
    const double ramp[] = {torque, state[STEER], torque, state[STEER] + turn, p->period / steps};
    const double *in[STEP_ARGUMENTS] = {state, ramp, p->parameters};
    double after[TORQUE], *out[STEP_RESULTS] = {after}, work[STEP_WORK];
    casadi_int indices[STEP_INDICES];
    step(in, out, indices, work, 0);
    for (int k = 0; k < TORQUE; k++) state[k] = after[k];
    state[STEER] += turn;
  }
}

// One period of braking, `time` after it began.
static void brake(const struct stop_plan *p, const struct tactic *t, double *state, double time) {
  const double speed = hypot(state[VX], state[VY]), ahead = state[PROGRESS] + speed * p->period;
  const double course = state[YAW] + SLIP_SHARE * atan2(state[VY], state[VX]);
  const double curvature = pursue(p, state, course, p->reach + p->reach_time * speed);
  const double sideways = clamp(curvature * speed * speed, p->grip);
  const double lacking = sideways / speed - state[YAW_RATE];
  double steer = atan(p->wheelbase * sideways / (speed * speed)) + p->understeer * sideways;
  steer = clamp(steer + YAW_GAIN * p->wheelbase / speed * lacking, p->most_steer);
  // At first the car stays on the racing line, so that it can race on after a hiccup.
  if (p->least_lead && time < t->handover)
    steer += (1 - time / t->handover) * (racing(p, STEER, ahead) - steer);
  steer = state[STEER] + clamp(steer - state[STEER], p->most_steer_rate * p->period);
  // The friction circle: braking gets the grip that turning leaves, or what the racing plan takes.
  const double turning = fmax(fabs(sideways), fabs(speed * state[YAW_RATE])) / p->grip;
  const double left = p->grip * sqrt(1 - pow(fmin(turning, t->turning), 2));
  state[TORQUE] = fmin(-fmin(p->brake, left / p->brake_gain), racing(p, TORQUE, ahead));
  drive(p, state, fmax(state[TORQUE], -state[VX] / (p->fade * p->brake_gain)), steer);
}

// One stride of a slow car, which rolls where its wheels point.
static void roll(const struct stop_plan *p, double *state, double stride) {
  const double curvature = pursue(p, state, state[YAW], 1.5 * p->reach);
  state[STEER] = clamp(atan(p->wheelbase * curvature), p->most_steer);
  const double turn = stride * tan(state[STEER]) / p->wheelbase;
  const double course = state[YAW] + turn / 2 + state[STEER] / 2;
  state[X] += stride * cos(course);
  state[Y] += stride * sin(course);
  state[YAW] += turn;
  state[PROGRESS] += stride;
}

static void write_entry(const struct stop_plan *p, int row, const double *state, double distance) {
  const double values[] = {state[TORQUE], state[STEER], distance, state[X], state[Y], state[YAW]};
  for (int i = 0; i < ENTRY; i++) p->entries[ENTRY * row + i] = values[i];
}

// Writes the entries of one tactic, and returns their number. `room` is the least that it leaves.
static int roll_out(struct stop_plan *p, const struct tactic *t, double *room) {
  p->lead = p->least_lead + (int)(t->wait * (p->most_lead - p->least_lead));
  int count = 0;
  for (; count <= p->lead; count++) write_entry(p, count, p->plan + STATES * count, 0);
  double state[STATES], distance = 0;
  for (int i = 0; i < STATES; i++) state[i] = p->plan[STATES * p->lead + i];
  locate(p, state);
  *room = INFINITY;
  while (state[VX] > p->blend_speed && count < p->capacity - MOST_TAIL) {
    const double x = state[X], y = state[Y];
    brake(p, t, state, (count - p->lead - 1) * p->period);
    *room = fmin(*room, locate(p, state));
    write_entry(p, count++, state, distance += hypot(state[X] - x, state[Y] - y));
  }
  // A car that still moves sideways has spun, and slides on.
  const double slide = fmax(fabs(state[VY]) - p->blend_speed, 0);
  if (slide > 0) *room = fmin(*room, 0) - slide * slide / p->grip;
  // This tail also serves a car that brakes too weakly.
  const double stride = p->reach / 2, end = 2 * distance + 4 * stride;
  state[TORQUE] = -fmin(p->brake, p->grip / p->brake_gain);
  for (int i = 0; i < MOST_TAIL && !(distance >= end); i++) {
    roll(p, state, stride);
    const double left = locate(p, state);
    if (i == 0) *room = fmin(*room, left);
    write_entry(p, count++, state, distance += stride);
  }
  return count;
}

// Writes the first stop that leaves enough room, or else the best, and returns its length.
int plan_stop(struct stop_plan *p) {
  const struct tactic *best = tactics;
  double room, most_room = -INFINITY;
  for (const struct tactic *t = tactics; t < tactics + sizeof tactics / sizeof *t; t++) {
    if (t->wait > 0 && most_room > 0) break;  // to drive on is the last resort
    const int count = roll_out(p, t, &room);
    if (room >= ENOUGH_ROOM * p->width) return count;
    if (room > most_room) best = t, most_room = room;
  }
  return roll_out(p, best, &room);
}

// Rolls the vehicle model out to rest, under pure pursuit of a path between the racing line and
// the corridor's middle.
//
// step.h is CasADi's code for one Runge-Kutta step under a ramp of torque and steer.
#include <math.h>
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))  // glibc exports a `step` too
#include "step.h"

enum { X, Y, YAW, VX, VY, YAW_RATE, TORQUE, STEER, PROGRESS, STATES };
enum { ENTRY = 6, MOST_TAIL = 16 };
#define LINE_SHARE 0.5  // of the way from the corridor's middle to the racing line
#define SLIP_SHARE 0.5  // of the side slip, by which pursuit starts from the course and not the yaw
#define YAW_GAIN 0.5    // on the steering that the lacking yaw rate would need

struct stop_plan {
  int rows;                  // of `centre`, at even steps over one lap, the first repeated last
  const double *centre;      // x, y, and the cosine and sine of the heading
  double length;             // m of one lap
  int stages;
  const double *plan;        // the racing plan's states
  const double *middle;      // m by which the corridor's middle is left of the centre line there
  const double *parameters;  // the vehicle model's
  double period;
  double stiffness;          // the model's fastest decay rate at rest, 1/s
  double blend_speed, wheelbase;
  double understeer;         // rad of steering for each m/s^2 to the side
  double grip;               // m/s^2 that the tyres can give
  double brake_gain;         // m/s^2 for each unit of torque
  double brake, fade;        // the hardest torque, positive, and the time constant of its end
  double most_steer, most_steer_rate;
  double reach, reach_time;  // the look-ahead is reach + reach_time * speed
  double handover;           // s over which the steering passes from the racing plan to pursuit
  const double *start;       // the state in which the braking begins
  int capacity;
  double *entries;           // out: torque, steer, distance, x, y, yaw
};

static double clamp(double value, double limit) { return fmax(-limit, fmin(value, limit)); }

static void centre_at(const struct stop_plan *p, double progress, double point[4]) {
  const double laps = progress / p->length, position = (laps - floor(laps)) * (p->rows - 1);
  const int row = (int)fmax(0, fmin(position, p->rows - 2));  // in range for a NaN too
  const double *here = p->centre + 4 * row, part = position - row;
  for (int i = 0; i < 4; i++) point[i] = here[i] + part * (here[4 + i] - here[i]);
}

// The racing plan's steering at this progress.
static double racing_steer(const struct stop_plan *p, double progress) {
  const double *before = p->plan, *last = p->plan + STATES * (p->stages - 2);
  while (before < last && before[STATES + PROGRESS] < progress) before += STATES;
  const double *after = before + STATES, span = fmax(after[PROGRESS] - before[PROGRESS], 1e-9);
  const double part = fmax(0, fmin((progress - before[PROGRESS]) / span, 1));
  return before[STEER] + part * (after[STEER] - before[STEER]);
}

// How far the path lies to the left of the centre line.
static double path_at(const struct stop_plan *p, double progress) {
  int stage = 0;
  while (stage + 1 < p->stages && p->plan[STATES * stage + PROGRESS] < progress) stage++;
  const double *planned = p->plan + STATES * stage;
  double point[4];
  centre_at(p, planned[PROGRESS], point);
  const double line = (planned[Y] - point[1]) * point[2] - (planned[X] - point[0]) * point[3];
  return p->middle[stage] + LINE_SHARE * (line - p->middle[stage]);
}

// The curvature of the arc that leaves along `course` and meets the path `reach` further on.
static double pursue(const struct stop_plan *p, double *state, double course, double reach) {
  double point[4];
  for (int pass = 0; pass < 2; pass++) {
    centre_at(p, state[PROGRESS], point);
    const double along = (state[X] - point[0]) * point[2] + (state[Y] - point[1]) * point[3];
    state[PROGRESS] += clamp(along, reach);
  }
  centre_at(p, state[PROGRESS] + reach, point);
  const double left = path_at(p, state[PROGRESS] + reach);
  const double dx = point[0] - left * point[3] - state[X];
  const double dy = point[1] + left * point[2] - state[Y];
  return 2 * (dy * cos(course) - dx * sin(course)) / fmax(dx * dx + dy * dy, reach * reach / 4);
}

static void drive(const struct stop_plan *p, double *state, double torque, double steer) {
  const double decay = p->stiffness * p->blend_speed / fmax(state[VX], p->blend_speed);
  const int steps = (int)fmin(ceil(p->period * decay / 2), 1000);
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

static void write_entry(double *entry, const double *state, double distance) {
  const double values[] = {state[TORQUE], state[STEER], distance, state[X], state[Y], state[YAW]};
  for (int i = 0; i < ENTRY; i++) entry[i] = values[i];
}

// Writes the entries from `first` on, and returns how many there are in all.
int roll_out(const struct stop_plan *p, int first) {
  double state[STATES], distance = 0;
  for (int i = 0; i < STATES; i++) state[i] = p->start[i];
  int count = first;
  write_entry(p->entries + ENTRY * count++, state, distance);
  while (state[VX] > p->blend_speed && count < p->capacity - MOST_TAIL) {
    const double speed = hypot(state[VX], state[VY]), x = state[X], y = state[Y];
    const double course = state[YAW] + SLIP_SHARE * atan2(state[VY], state[VX]);
    const double curvature = pursue(p, state, course, p->reach + p->reach_time * speed);
    const double sideways = clamp(curvature * speed * speed, p->grip);
    const double lacking = sideways / speed - state[YAW_RATE];
    double steer = atan(p->wheelbase * sideways / (speed * speed)) + p->understeer * sideways;
    steer = clamp(steer + YAW_GAIN * p->wheelbase / speed * lacking, p->most_steer);
    // At first the car stays on the racing line, so that it can race on after a hiccup.
    const double racing = first ? fmax(1 - (count - first - 1) * p->period / p->handover, 0) : 0;
    steer += racing * (racing_steer(p, state[PROGRESS] + speed * p->period) - steer);
    steer = state[STEER] + clamp(steer - state[STEER], p->most_steer_rate * p->period);
    // The friction circle: braking gets the grip that turning leaves.
    const double turning = fmin(fmax(fabs(sideways), fabs(speed * state[YAW_RATE])), 0.9 * p->grip);
    const double left = sqrt(p->grip * p->grip - turning * turning);
    state[TORQUE] = -fmin(p->brake, left / p->brake_gain);
    drive(p, state, fmax(state[TORQUE], -state[VX] / (p->fade * p->brake_gain)), steer);
    distance += hypot(state[X] - x, state[Y] - y);
    write_entry(p->entries + ENTRY * count++, state, distance);
  }
  // A slow car rolls where its wheels point. This tail also serves a car that brakes too weakly.
  const double stride = p->reach / 2, end = 2 * distance + 4 * stride;
  state[TORQUE] = -fmin(p->brake, p->grip / p->brake_gain);
  for (int i = 0; i < MOST_TAIL && !(distance >= end); i++) {
    const double curvature = pursue(p, state, state[YAW], 1.5 * p->reach);
    state[STEER] = clamp(atan(p->wheelbase * curvature), p->most_steer);
    const double turn = stride * tan(state[STEER]) / p->wheelbase;
    const double course = state[YAW] + turn / 2 + state[STEER] / 2;
    state[X] += stride * cos(course);
    state[Y] += stride * sin(course);
    state[YAW] += turn;
    state[PROGRESS] += stride;
    write_entry(p->entries + ENTRY * count++, state, distance += stride);
  }
  return count;
}

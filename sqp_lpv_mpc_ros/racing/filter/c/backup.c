// Rolls the vehicle model out along a backup plan, and measures how near it comes to the borders.
//
// step.h is CasADi's code for one Runge-Kutta step under a ramp of torque and steer.
#include <math.h>
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))  // glibc exports a `step` too
#include "step.h"

enum { X, Y, YAW, VX, VY, YAW_RATE, TORQUE, STEER, PROGRESS, STATES };
enum { CENTRE_X, CENTRE_Y, HEADING, CURVATURE, LEFT, RIGHT, SAMPLES };  // as in `Track.table`
enum { GAP, BRAKE, SPEED_GAIN, DISTANCE, NOTES };
enum { TAIL_STEPS = 10 };
#define SLIP_SHARE 0.5     // of the side slip, by which pursuit starts from the course
#define YAW_GAIN 0.5       // on the steering that the lacking yaw rate would need
#define LEAST_STRETCH 0.3  // of 1 - curvature * lateral, which vanishes at a corner's centre
#define MOST_HEADING 1.4   // rad between the car and the track

struct backup {
  int rows;                  // of `track`, at even steps over one lap
  const double *track;
  double length, turning;    // m and rad of one lap
  const double *parameters;  // the vehicle model's
  double period;
  double stiffness;          // the model's fastest decay rate at rest, 1/s
  double blend_speed, wheelbase;
  double half_width, half_length;  // without a length, only the car's sides count
  double understeer;         // rad of steering for each m/s^2 to the side
  double grip;               // m/s^2 that the tyres can give
  double brake_gain;         // m/s^2 for each unit of torque
  double fade;               // s, the time constant with which the speed settles
  double crawl, rolling;     // the speed at the end, and the torque that holds it
  double brake, most_torque, lowest_torque, torque_share;
  double right_steer, left_steer, steer_share, steer_step;
  double reserve;            // share of the brake and the steering that the plan may use
  double reach, reach_time;  // the look-ahead is reach + reach_time * speed
  double tail;               // m driven on after the last stage, to find dead ends
  double gap, gap_time;      // the gap to a border is gap + gap_time * speed ...
  double widening, widest;   // ... + min(widening * distance, widest) + backoff
  int stages;
  const double *backoff;     // m for each stage
  const double *drift;       // what the model misses in the velocities' rates, for each stage
  double *guide;             // a plan to follow; its progress is corrected
  double *states;            // the first is given, with the torque and steer of the second
  double *notes;             // out, for each stage
  double margin;             // out: the least clearance beyond the gap, in m
  double shortfall;          // out: the sum of the stages' negative margins
  double free_way;           // out: m that the car drives before it touches a border
};

static double clamp(double value, double low, double high) { return fmax(low, fmin(value, high)); }

static void sample(const struct backup *p, double progress, double at[SAMPLES]) {
  const double laps = floor(progress / p->length);
  const double position = (progress / p->length - laps) * p->rows;
  const int row = (int)fmax(0, fmin(position, p->rows - 1));  // in range for a NaN too
  const double *here = p->track + 2 * SAMPLES * row;
  for (int i = 0; i < SAMPLES; i++) at[i] = here[i] + (position - row) * here[SAMPLES + i];
  at[HEADING] += laps * p->turning;
}

// Moves `progress` to the point by Newton's method. Returns the distance to the left there.
static double project(const struct backup *p, double x, double y, double *progress, double *at) {
  for (int pass = 0;; pass++) {
    sample(p, *progress, at);
    const double c = cos(at[HEADING]), s = sin(at[HEADING]);
    const double dx = x - at[CENTRE_X], dy = y - at[CENTRE_Y];
    const double along = c * dx + s * dy, lateral = c * dy - s * dx;
    if (pass == 6 || fabs(along) < 0.01 * p->half_width) return copysign(hypot(dx, dy), lateral);
    const double move = along / fmax(1 - at[CURVATURE] * lateral, LEAST_STRETCH);
    *progress += clamp(move, -p->reach, p->reach);
  }
}

// From the car's body to the nearer border, in m. It also brings the state's progress up to date.
static double clearance(const struct backup *p, double *state) {
  double at[SAMPLES], lateral = project(p, state[X], state[Y], state + PROGRESS, at);
  double least = fmin(at[LEFT] - lateral, at[RIGHT] + lateral) - p->half_width;
  least = fmin(least, (MOST_HEADING - fabs(state[YAW] - at[HEADING])) * p->reach);
  for (int corner = 0; p->half_length > 0 && corner < 4; corner++) {
    const double ahead = corner & 1 ? p->half_length : -p->half_length;
    const double left = corner & 2 ? p->half_width : -p->half_width;
    const double c = cos(state[YAW]), s = sin(state[YAW]);
    double progress = state[PROGRESS] + ahead;
    const double x = state[X] + c * ahead - s * left, y = state[Y] + s * ahead + c * left;
    lateral = project(p, x, y, &progress, at);
    least = fmin(least, fmin(at[LEFT] - lateral, at[RIGHT] + lateral));
  }
  return isfinite(least + state[X] + state[Y] + state[YAW] + state[VX]) ? least : -p->length;
}

// Pure pursuit of the middle of the track, with a little feedback of the yaw rate.
static double pursue(const struct backup *p, const double *state, double speed) {
  const double reach = p->reach + p->reach_time * speed;
  double at[SAMPLES];
  sample(p, state[PROGRESS] + reach, at);
  const double middle = (at[LEFT] - at[RIGHT]) / 2;
  const double dx = at[CENTRE_X] - middle * sin(at[HEADING]) - state[X];
  const double dy = at[CENTRE_Y] + middle * cos(at[HEADING]) - state[Y];
  const double course = state[YAW] + SLIP_SHARE * atan(state[VY] / speed);
  const double curvature =
      2 * (dy * cos(course) - dx * sin(course)) / fmax(dx * dx + dy * dy, reach * reach / 4);
  const double sideways = clamp(curvature * speed * speed, -p->grip, p->grip);
  const double lacking = sideways * state[VX] / (speed * speed) - state[YAW_RATE];
  return atan(p->wheelbase * sideways / (speed * speed)) + p->understeer * sideways +
         YAW_GAIN * p->wheelbase / speed * lacking;
}

// The guide at a progress. Returns 0 beyond its end.
static int guide_at(const struct backup *p, double progress, double point[STATES]) {
  const double *before = p->guide, *last = p->guide + STATES * (p->stages - 2);
  while (before < last && before[STATES + PROGRESS] < progress) before += STATES;
  const double *after = before + STATES, span = fmax(after[PROGRESS] - before[PROGRESS], 1e-9);
  const double part = clamp((progress - before[PROGRESS]) / span, 0, 1);
  for (int i = 0; i < STATES; i++) point[i] = before[i] + part * (after[i] - before[i]);
  return progress <= after[PROGRESS];
}

// The guide's steering one period on, with the feedback of linearised pure pursuit.
static double follow(const struct backup *p, const double *state, double speed) {
  double here[STATES], next[STATES], at[SAMPLES], progress = state[PROGRESS];
  const double c = cos(state[YAW]), s = sin(state[YAW]), turn = state[YAW_RATE] * p->period / 2;
  const double ahead = state[VX] * p->period, left = state[VY] * p->period + ahead * turn;
  progress += ahead;
  project(p, state[X] + c * ahead - s * left, state[Y] + s * ahead + c * left, &progress, at);
  if (!guide_at(p, progress, next)) return pursue(p, state, speed);
  guide_at(p, state[PROGRESS], here);
  const double reach = p->reach + p->reach_time * speed;
  const double across = c * (state[Y] - here[Y]) - s * (state[X] - here[X]);
  const double miss = across + reach * (state[YAW] - here[YAW]);
  const double lacking = here[YAW_RATE] - state[YAW_RATE];
  return next[STEER] + p->wheelbase * (YAW_GAIN * lacking / speed - 2 * miss / (reach * reach));
}

// One period, in which torque and steer ramp to those that `next` holds.
static void drive(const struct backup *p, const double *state, double *next, const double *drift) {
  const double decay = p->stiffness * p->blend_speed / fmax(state[VX], p->blend_speed);
  const int steps = (int)clamp(ceil(p->period * decay / 2), 1, 1000);
  const double push = (next[TORQUE] - state[TORQUE]) / steps;
  const double turn = (next[STEER] - state[STEER]) / steps;
  for (int k = 0; k < TORQUE; k++) next[k] = state[k];
  for (int i = 0; i < steps; i++) {
    const double torque = state[TORQUE] + i * push, steer = state[STEER] + i * turn;
    const double ramp[] = {torque, steer, torque + push, steer + turn, p->period / steps};
    const double *in[STEP_ARGUMENTS] = {next, ramp, p->parameters};
    double after[TORQUE], *out[STEP_RESULTS] = {after}, work[STEP_WORK];
    casadi_int indices[STEP_INDICES];
    step(in, out, indices, work, 0);
    for (int k = 0; k < TORQUE; k++) next[k] = after[k];
  }
  for (int k = 0; k < 3; k++) next[VX + k] += p->period * drift[k];
  next[YAW] += p->period * p->period / 2 * drift[2];
  next[PROGRESS] = state[PROGRESS] + p->period * next[VX];
}

// The backup plan's own torque and steer for the end of a period.
static void choose(const struct backup *p, const double *state, double *next, double *note,
                   int guided) {
  const double speed = fmax(hypot(state[VX], state[VY]), p->crawl);
  // The friction circle: braking gets the grip that turning leaves.
  const double turning = fmin(fabs(speed * state[YAW_RATE]), 0.9 * p->grip);
  const double left = sqrt(p->grip * p->grip - turning * turning) / p->brake_gain;
  const double gain = 1 / (p->fade * p->brake_gain);
  const double wanted = p->rolling + gain * (p->crawl - state[VX]), now = state[TORQUE];
  note[BRAKE] = -fmin(p->brake, left);
  next[TORQUE] = clamp(clamp(wanted, p->reserve * note[BRAKE], p->most_torque),
                       now + p->torque_share * (p->lowest_torque - now),
                       now + p->torque_share * (p->most_torque - now));
  note[SPEED_GAIN] = next[TORQUE] == wanted ? gain : 0;
  double steer = guided ? follow(p, state, speed) : pursue(p, state, speed);
  steer = clamp(steer, p->reserve * p->right_steer, p->reserve * p->left_steer);
  const double to_right = p->steer_share * (p->right_steer - state[STEER]);
  const double to_left = p->steer_share * (p->left_steer - state[STEER]);
  const double turn = clamp(steer - state[STEER], to_right, to_left);
  next[STEER] = state[STEER] + clamp(turn, -p->steer_step, p->steer_step);
}

static void judge(struct backup *p, double room, double gap, double distance, double start) {
  p->margin = fmin(p->margin, room - gap);
  p->shortfall += fmax(gap - room, 0);
  if (room < fmin(start, 0)) p->free_way = fmin(p->free_way, distance);
}

// Without `given`, the plan chooses the first ramp too, but with no more torque than the given one.
void roll_out(struct backup *p, int given, int guided) {
  double at[SAMPLES], *state = p->states, *note = p->notes, distance = 0, gap = 0;
  for (int k = 0; guided && k < p->stages; k++) {
    double *point = p->guide + STATES * k;
    project(p, point[X], point[Y], point + PROGRESS, at);
  }
  const double start = clearance(p, state);
  p->margin = p->free_way = INFINITY;
  p->shortfall = note[DISTANCE] = 0;
  for (int k = 1; k < p->stages; k++, state += STATES) {
    double *next = state + STATES;
    const double torque = next[TORQUE], steer = next[STEER];
    choose(p, state, next, note += NOTES, guided);
    if (k == 1) next[TORQUE] = given ? torque : fmin(torque, next[TORQUE]);
    if (k == 1 && given) next[STEER] = steer;
    drive(p, state, next, p->drift + 3 * (k - 1));
    note[DISTANCE] = distance += hypot(next[X] - state[X], next[Y] - state[Y]);
    gap = p->gap + p->gap_time * fmax(next[VX], p->crawl) + fmin(p->widening * distance, p->widest);
    note[GAP] = gap;
    judge(p, clearance(p, next), gap + p->backoff[k], distance, start);
  }
  // A car that is still fast has not shown that it can stop.
  if (!(state[VX] < 1.5 * p->crawl)) judge(p, 0, p->fade * state[VX], distance, start);
  // A slow car rolls where its wheels point.
  double slow[STATES] = {state[X], state[Y], state[YAW], p->crawl};
  slow[PROGRESS] = state[PROGRESS], slow[YAW_RATE] = state[YAW_RATE];
  for (int i = 0; i < TAIL_STEPS; i++) {
    const double steer = clamp(pursue(p, slow, p->crawl), p->right_steer, p->left_steer);
    const double stride = p->tail / TAIL_STEPS, curvature = tan(steer) / p->wheelbase;
    const double course = slow[YAW] + stride * curvature / 2 + steer / 2;
    slow[X] += stride * cos(course), slow[Y] += stride * sin(course);
    slow[YAW] += stride * curvature, slow[YAW_RATE] = p->crawl * curvature;
    slow[PROGRESS] += stride;
    judge(p, clearance(p, slow), p->gap, distance += stride, start);
  }
}

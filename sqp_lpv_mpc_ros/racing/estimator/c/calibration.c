// The steps of the extended Kalman filter that estimates a car's motion and its parameters.
//
// The state is the motion, three disturbing accelerations, and the unknowns, of which the last are
// the delay and the two lags. model.h is CasADi's code for the motion's derivative and Jacobian.
#include <math.h>
#include <string.h>
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))
#include "model.h"

enum { X, Y, YAW, VX, VY, YAW_RATE, MOTION, MOVING = MOTION + 3, SIZE = MOVING + UNKNOWNS };
enum { DELAY = SIZE - 3, LAGS, IN_MODEL = UNKNOWNS - 3, COLUMNS = MOTION + 2 + IN_MODEL };
enum { STAMP, FIRST, RATE = FIRST + 2, DURATION = RATE + 2, COMMAND };
_Static_assert(INERTIA == 0 && DR == 4, "the unknowns begin with the inertia and the tyres");
#define LONGEST_STEP 0.0105  // s
#define MOST_STEPS 2000
#define LAG_STEP 1e-4  // s, of the difference quotient
#define FORGOTTEN 7    // time constants

struct filter {
  double time;
  double *mean, *covariance;
  const double *parameters;        // the vehicle model's, and then the car file's steer_offset
  const double *prior, *drift;     // covariances of the unknowns
  const double *lowest, *highest;  // of the unknowns
  const double *pose_noise;        // standard deviations
  const double *jitter;            // density of the white noise on each part of the motion
  const double *disturbance;       // standard deviations
  const double *faint;             // accelerations that the noise of the motion alone can feign
  double memory;                   // s for which a disturbance lasts
  double stiffness, blend_speed;   // the model's fastest decay rate at rest, and where that ends
  int capacity, oldest, count;
  const double *commands;          // a ring of stamp, torque, steer, their rates, and duration
  double distance;                 // out: the last pose's squared Mahalanobis distance
  double *motion;                  // out, of `extrapolate`
};

struct response { double first, last, mean; };

static const double *command(const struct filter *f, int index) {
  return f->commands + COMMAND * ((f->oldest + index) % f->capacity);
}

// Moves a first-order lag's output from one time to another. Returns its input's integral.
static double follow(const struct filter *f, int channel, double lag, double from, double to,
                     double *output) {
  int index = f->count - 1;
  while (index >= 0 && command(f, index)[STAMP] > from) index--;
  double integral = 0;
  while (from < to) {
    const double next = index + 1 < f->count ? command(f, index + 1)[STAMP] : INFINITY;
    double until = fmin(next, to), input = 0, rate = 0;
    if (index >= 0) {
      const double *c = command(f, index), end = c[STAMP] + c[DURATION];
      input = c[FIRST + channel] + c[RATE + channel] * (fmin(from, end) - c[STAMP]);
      if (from < end) rate = c[RATE + channel], until = fmin(until, end);
    }
    const double span = until - from, behind = input - rate * lag;
    *output = behind + rate * span + (lag > 0 ? (*output - behind) * exp(-span / lag) : 0);
    integral += (input + rate * span / 2) * span;
    if ((from = until) >= next) index++;
  }
  return integral;
}

// An actuator over one step. It is worked out anew from the commands, and so needs no state.
static struct response respond(const struct filter *f, int channel, double lag, double from,
                               double step) {
  struct response r = {0};
  follow(f, channel, lag, from - FORGOTTEN * lag - LAG_STEP, from, &r.first);
  r.last = r.first;
  const double integral = follow(f, channel, lag, from, from + step, &r.last);
  r.mean = (integral - lag * (r.last - r.first)) / step;
  return r;
}

static void evaluate(const struct filter *f, const double *state, const double *acting,
                     double *slope, double *jacobian) {
  const double *in[MODEL_ARGUMENTS] = {state, acting, state + MOVING, f->parameters};
  double *out[MODEL_RESULTS] = {jacobian ? jacobian : slope}, work[MODEL_WORK];
  casadi_int indices[MODEL_INDICES];
  if (jacobian) {
    model_jacobian(in, out, indices, work, 0);
    return;
  }
  model_slope(in, out, indices, work, 0);
  for (int i = 0; i < 3; i++) slope[VX + i] += state[MOTION + i];
}

// One Runge-Kutta step. `middle` becomes the state half-way.
static void move(const struct filter *f, double *state, const struct response *r, double step,
                 double *middle) {
  static const double at[] = {0, 0.5, 0.5, 1}, weight[] = {1, 2, 2, 1};
  double slope[MOTION] = {0}, sum[MOTION] = {0};
  memcpy(middle, state, SIZE * sizeof *state);
  for (int k = 0; k < 4; k++) {
    double acting[2];
    for (int c = 0; c < 2; c++) acting[c] = r[c].mean + (at[k] - 0.5) * (r[c].last - r[c].first);
    for (int i = 0; i < MOTION; i++) middle[i] = state[i] + at[k] * step * slope[i];
    evaluate(f, middle, acting, slope, 0);
    for (int i = 0; i < MOTION; i++) sum[i] += weight[k] * slope[i];
  }
  for (int i = 0; i < MOTION; i++) {
    middle[i] = state[i] + step / 12 * sum[i];
    state[i] += step / 6 * sum[i];
  }
  for (int i = MOTION; i < MOVING; i++) state[i] *= exp(-step / f->memory);
}

// The motion's rows of exp(A step) - I, to fourth order, for the Jacobian A at `middle`.
static void transition(const struct filter *f, const double *middle, const struct response *r,
                       double from, double step, double change[MOTION][SIZE]) {
  double jacobian[MOTION][COLUMNS], a[MOTION][SIZE] = {{0}}, by_delay[2], by_lag[2];
  evaluate(f, middle, (double[]){r[0].mean, r[1].mean}, 0, jacobian[0]);
  for (int c = 0; c < 2; c++) {
    by_delay[c] = (r[c].first - r[c].last) / step;
    by_lag[c] = (respond(f, c, middle[LAGS + c] + LAG_STEP, from, step).mean - r[c].mean) / LAG_STEP;
  }
  for (int i = 0; i < MOTION; i++) {
    memcpy(a[i], jacobian[i], MOTION * sizeof(double));
    memcpy(a[i] + MOVING, jacobian[i] + MOTION + 2, IN_MODEL * sizeof(double));
    if (i >= VX) a[i][MOTION + i - VX] = 1;
    for (int c = 0; c < 2; c++) {
      a[i][DELAY] += jacobian[i][MOTION + c] * by_delay[c];
      a[i][LAGS + c] = jacobian[i][MOTION + c] * by_lag[c];
    }
  }
  // On a straight the slip angles are noise, from which a plain filter learns ever stiffer tyres.
  for (int j = MOVING + INERTIA; j <= MOVING + DR; j++) {
    const double side = a[VY][j] / f->faint[1], turn = a[YAW_RATE][j] / f->faint[2];
    const double clear = pow(side * side + turn * turn, 2);
    for (int i = VX; i < MOTION; i++) a[i][j] *= clear / (1 + clear);
  }
  memset(change, 0, sizeof a);
  for (int order = 4; order > 0; order--) {
    double next[MOTION][SIZE];
    memcpy(next, a, sizeof a);
    for (int i = 0; i < MOTION; i++)
      for (int k = 0; k < MOTION; k++)
        for (int j = 0; j < SIZE; j++) next[i][j] += a[i][k] * change[k][j];
    for (int i = 0; i < MOTION; i++)
      for (int j = 0; j < SIZE; j++) change[i][j] = next[i][j] * step / order;
  }
}

// P becomes (F P)', so that twice gives F P F'.
static void transform(double (*p)[SIZE], double change[MOTION][SIZE], double decay) {
  double product[SIZE][SIZE];
  memcpy(product, p, sizeof product);
  for (int i = 0; i < MOTION; i++)
    for (int k = 0; k < SIZE; k++)
      for (int j = 0; j < SIZE; j++) product[i][j] += change[i][k] * p[k][j];
  for (int i = 0; i < SIZE; i++)
    for (int j = 0; j < SIZE; j++) p[j][i] = product[i][j] * (i >= MOTION && i < MOVING ? decay : 1);
}

static void predict(const struct filter *f, double *state, double (*p)[SIZE], double end) {
  const double *unknown = state + MOVING;
  const double tyres = fmax(unknown[BF] + unknown[DF], unknown[BR] + unknown[DR]);
  const double decay = f->stiffness * exp(tyres + fmax(-unknown[INERTIA], 0)) * f->blend_speed /
                       fmax(fabs(state[VX]), f->blend_speed);
  const double span = end - f->time;
  if (!(span > 1e-6)) return;
  const int steps = (int)fmin(ceil(span * fmax(decay / 1.5, 1 / LONGEST_STEP)), MOST_STEPS);
  const double step = span / steps, fading = exp(-step / f->memory);
  for (int n = 0; n < steps; n++) {
    const double from = f->time + n * step - state[DELAY];
    struct response r[2];
    double middle[SIZE], change[MOTION][SIZE];
    for (int c = 0; c < 2; c++) r[c] = respond(f, c, state[LAGS + c], from, step);
    move(f, state, r, step, middle);
    if (!p) continue;
    transition(f, middle, r, from, step, change);
    transform(p, change, fading);
    transform(p, change, fading);
    for (int i = 0; i < MOTION; i++) p[i][i] += f->jitter[i] * f->jitter[i] * step;
    for (int i = 0; i < 3; i++)
      p[MOTION + i][MOTION + i] += f->disturbance[i] * f->disturbance[i] * (1 - fading * fading);
  }
}

// Lets the unknowns drift for `duration`, but none far beyond the variance of its prior.
static void age(const struct filter *f, double (*p)[SIZE], double duration) {
  double share[UNKNOWNS];
  for (int i = 0; i < UNKNOWNS; i++) {
    const double room = f->prior[i * UNKNOWNS + i] - p[MOVING + i][MOVING + i];
    const double growth = f->drift[i * UNKNOWNS + i] * duration;
    share[i] = room <= 0 ? 0 : growth <= room ? 1 : sqrt(room / growth);
  }
  for (int i = 0; i < UNKNOWNS; i++)
    for (int j = 0; j < UNKNOWNS; j++)
      p[MOVING + i][MOVING + j] += share[i] * share[j] * f->drift[i * UNKNOWNS + j] * duration;
}

// Moves an unknown that has left its range back, and with it all that is correlated with it.
static void keep_in_range(const struct filter *f, double *state, double (*p)[SIZE]) {
  for (int pass = 0; pass < 2; pass++)
    for (int i = MOVING; i < SIZE; i++) {
      const double inside = fmin(fmax(state[i], f->lowest[i - MOVING]), f->highest[i - MOVING]);
      const double shift = (inside - state[i]) / p[i][i];
      if (pass == 0 && inside != state[i])
        for (int j = 0; j < SIZE; j++) state[j] += shift * p[i][j];
      state[i] = inside;
    }
}

// Without `learn` the unknowns stand still and keep their covariance, as in a Schmidt filter.
static void correct(struct filter *f, double (*p)[SIZE], const double *pose, double timing_noise,
                    int learn) {
  double *state = f->mean, s[3][3], gain[3][SIZE], residual[3];
  const double c = cos(state[YAW]), n = sin(state[YAW]);
  // A wrong stamp shifts the pose along the motion.
  const double speed[] = {state[VX] * c - state[VY] * n, state[VX] * n + state[VY] * c,
                          state[YAW_RATE]};
  for (int i = 0; i < 3; i++) {
    residual[i] = i == YAW ? remainder(pose[i] - state[i], 2 * M_PI) : pose[i] - state[i];
    for (int j = 0; j < 3; j++) s[i][j] = p[i][j] + speed[i] * speed[j] * timing_noise * timing_noise;
    s[i][i] += f->pose_noise[i] * f->pose_noise[i];
    memcpy(gain[i], p[i], sizeof gain[i]);
  }
  // Cholesky's factor of s whitens the residual and the covariance's rows.
  f->distance = 0;
  for (int i = 0; i < 3; i++) {
    for (int k = 0; k < i; k++) {
      for (int m = 0; m < k; m++) s[i][k] -= s[i][m] * s[k][m];
      s[i][k] /= s[k][k];
      s[i][i] -= s[i][k] * s[i][k];
      residual[i] -= s[i][k] * residual[k];
      for (int j = 0; j < SIZE; j++) gain[i][j] -= s[i][k] * gain[k][j];
    }
    const double scale = 1 / (s[i][i] = sqrt(s[i][i]));
    residual[i] *= scale;
    for (int j = 0; j < SIZE; j++) gain[i][j] *= scale;
    f->distance += residual[i] * residual[i];
  }
  for (int i = 0; i < (learn ? SIZE : MOVING); i++) {
    for (int k = 0; k < 3; k++) state[i] += gain[k][i] * residual[k];
    for (int j = i; j < SIZE; j++)
      p[j][i] = p[i][j] -= gain[0][i] * gain[0][j] + gain[1][i] * gain[1][j] + gain[2][i] * gain[2][j];
  }
  if (learn) keep_in_range(f, state, p);
}

// Takes a pose. The unknowns drift as they would in `ageing` seconds.
void add_pose(struct filter *f, double time, double x, double y, double yaw, double timing_noise,
              double ageing, int learn) {
  double(*p)[SIZE] = (double(*)[SIZE])f->covariance;
  predict(f, f->mean, p, time);
  age(f, p, ageing);
  correct(f, p, (double[]){x, y, yaw}, timing_noise, learn);
  f->time = fmax(f->time, time);
}

void extrapolate(const struct filter *f, double time) {
  double state[SIZE];
  memcpy(state, f->mean, sizeof state);
  predict(f, state, 0, time);
  memcpy(f->motion, state, MOTION * sizeof *state);
}

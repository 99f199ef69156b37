// The parts of an iteration around the QP: building it, evaluating an iterate, and moving it.
//
// The compiler is given the sizes NX, NU and NG, and NY for the outputs.
#include <string.h>

#include "short_rows.h"
#include "stage_qp.h"

enum { VZ = VECTORS(NX + NU), VR = VECTORS(NX + NU + NG) };

struct assembly {
  struct stage_qp *qp;
  int residuals;
  const double *points;                      // (N + 1) x nz
  const double *values, *jacobians;          // of the outputs, then the constraints
  const double *residual_matrix;             // nx x residuals
  const double *residual_values, *residual_jacobians;
  const double *weights, *references, *damping, *lower, *upper, *backoff;
  const int *movable;                        // nr: whether the first input moves this row
  double cost, stage_cost;                   // out, without slack costs
};

struct iterate {
  const struct stage_qp *qp;
  double *points, *costates, *multipliers;
  double *state, *last_input;
  double *anchors;
  const int *own_states;                     // nx: whether each stage is its own anchor
  double anchor_pull;
  double *kkt;                               // out: 4 residuals
  double slack_cost, step_size;              // out
};

// The QP's `defects` and `dynamics` come holding the nominal model's next states and Jacobians.
void assemble_dynamics(const struct assembly *a) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  const int nw = a->residuals;
  for (int stage = 0; stage < N; stage++)
    for (int i = 0; i < nx; i++) qp->defects[stage * nx + i] -= a->points[(stage + 1) * nz + i];
  for (int w = 0; w < nw; w++)
    for (int i = 0; i < nx; i++) {
      const double share = a->residual_matrix[i * nw + w];
      for (int stage = 0; stage < N && share != 0; stage++) {
        double *row = qp->dynamics + (stage * nx + i) * nz;
        vec sum[VZ];
        qp->defects[stage * nx + i] += share * a->residual_values[stage * nw + w];
        read_row(sum, row, nz);
        add_row(sum, share, a->residual_jacobians + (stage * nw + w) * nz, nz);
        write_row(row, sum, nz);
      }
    }
  for (int stage = 0; stage <= N; stage++)
    memcpy(qp->constraint_jacobians + stage * ng * nz,
           a->jacobians + (stage * (NY + ng) + NY) * nz, sizeof(double) * ng * nz);
}

// The Gauss-Newton model of one stage's cost e' W e: the gradient 2 J' W e and the Hessian
// 2 J' W J. Returns the cost. Most weights are zero, and so are their outputs in the last stage.
static double assemble_cost(const struct assembly *a, int stage, int with_hessian) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  const double *jacobian = a->jacobians + stage * (NY + ng) * nz;
  double error[NY + 1], cost = 0;
  vec gradient[VZ] = {{0}}, weighted[NY + 1][VZ];
  for (int i = 0; i < NY; i++)
    error[i] = a->values[stage * (NY + ng) + i] - a->references[stage * NY + i];
  for (int i = 0; i < NY; i++) {
    const double *weights = a->weights + (stage * NY + i) * NY;
    vec row[VZ] = {{0}};
    double weighted_error = 0;
    UNROLLED(k, NY) weighted_error += weights[k] * error[k];
    cost += error[i] * weighted_error;
    if (weighted_error != 0) add_row(gradient, 2 * weighted_error, jacobian + i * nz, nz);
    if (!with_hessian) continue;
    UNROLLED(k, NY) if (weights[k] != 0) add_row(row, 2 * weights[k], jacobian + k * nz, nz);
    UNROLLED(v, VZ) weighted[i][v] = row[v];
  }
  write_row(qp->gradients + stage * nz, gradient, nz);
  for (int j = 0; j < nz && with_hessian; j++) {
    vec row[VZ];
    UNROLLED(v, VZ) row[v] = keep(between(v, j, j + 1), splat(2 * a->damping[j]));
    UNROLLED(i, NY) UNROLLED(v, VZ) row[v] += jacobian[i * nz + j] * weighted[i][v];
    write_row(qp->hessians + (stage * nz + j) * nz, row, nz);
  }
  return cost;
}

static void assemble_bounds(const struct assembly *a, int stage) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  double values[nr];
  vec lower[VR], upper[VR];
  memcpy(values, a->points + stage * nz, sizeof(double) * nz);
  memcpy(values + nz, a->values + stage * (NY + ng) + NY, sizeof(double) * ng);
  UNROLLED(v, VR) {
    const vec value = read_part(values, v, nr), backoff = read_part(a->backoff + stage * nr, v, nr);
    const vec low = read_part(a->lower + stage * nr, v, nr);
    const vec high = read_part(a->upper + stage * nr, v, nr);
    lower[v] = choose(low <= -NO_BOUND, splat(-INFINITY), low) + backoff - value;
    upper[v] = choose(high >= NO_BOUND, splat(INFINITY), high) - backoff - value;
  }
  write_row(qp->lower + stage * nr, lower, nr);
  write_row(qp->upper + stage * nr, upper, nr);
}

static int has_negative_weight(const struct assembly *a) {
  const struct stage_qp *qp = a->qp;
  SIZES(qp);
  mask negative = {0};
  int found = 0;
  for (int j = 0; j < nz; j++) found |= a->damping[j] < 0;
  for (int stage = 0; stage <= N; stage++) {
    UNROLLED(i, NY) found |= a->weights[(stage * NY + i) * NY + i] < 0;
    UNROLLED(v, VR)
      negative |= (read_part(qp->slack_linear + stage * nr, v, nr) < 0.0) |
                  (read_part(qp->slack_quadratic + stage * nr, v, nr) < 0.0);
  }
  return found || lane_sum(truth(negative)) > 0;
}

// Returns whether a QP with a Hessian has a negative weight.
int assemble_cost_and_bounds(struct assembly *a, int with_hessian) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  a->cost = 0;
  for (int stage = 0; stage <= N; stage++) {
    const double cost = assemble_cost(a, stage, with_hessian);
    if (stage == 0) a->stage_cost = cost;
    a->cost += cost;
    assemble_bounds(a, stage);
  }
  // A bound on what the measured state fixes could only make the QP infeasible.
  for (int row = 0; row < nr; row++)
    if (!a->movable[row]) qp->lower[row] = -INFINITY, qp->upper[row] = INFINITY;
  for (int i = N * nr + nx; i < N * nr + nz; i++) qp->lower[i] = -INFINITY, qp->upper[i] = INFINITY;
  return with_hessian && has_negative_weight(a);
}

// Unlike `larger`, this lets NaN win.
INLINE void raise_to(vec *largest, vec value) {
  *largest = choose((value > *largest) | (value != value), value, *largest);
}

static double largest_lane(vec values) {
  return lane_sum(truth(values != values)) > 0 ? NAN : lane_max(values);
}

// The Lagrangian's gradient in one stage, where its variables are free.
INLINE void raise_to_gradient(vec *largest, const struct iterate *it, int stage) {
  const struct stage_qp *qp = it->qp;
  SIZES(qp);
  const double *multipliers = it->multipliers + stage * nr;
  vec gradient[VZ];
  read_row(gradient, qp->gradients + stage * nz, nz);
  add_row(gradient, 1, multipliers, nz);
  for (int g = 0; g < ng; g++)
    if (multipliers[nz + g] != 0)
      add_row(gradient, multipliers[nz + g], qp->constraint_jacobians + (stage * ng + g) * nz, nz);
  for (int i = stage * nx; stage < N && i < (stage + 1) * nx; i++)
    if (it->costates[i] != 0) add_row(gradient, it->costates[i], qp->dynamics + i * nz, nz);
  if (stage > 0) add_row(gradient, -1, it->costates + (stage - 1) * nx, nx);
  UNROLLED(v, VZ) {
    const mask free = between(v, stage == 0 ? nx : 0, stage == N ? nx : nz);
    raise_to(largest, keep(free, magnitude(gradient[v])));
  }
}

// The KKT residuals of the iterate at which `qp` was built from true Jacobians.
void evaluate(struct iterate *it) {
  const struct stage_qp *qp = it->qp;
  SIZES(qp);
  vec stationarity = {0}, dynamics = {0}, violation = {0}, complementarity = {0}, slack_cost = {0};
  for (int i = 0; i < nx; i++) qp->initial_step[i] = it->state[i] - it->points[i];
  for (int stage = 0; stage <= N; stage++) {
    const double *defects = stage ? qp->defects + (stage - 1) * nx : qp->initial_step;
    UNROLLED(v, VECTORS(nx)) raise_to(&dynamics, magnitude(read_part(defects, v, nx)));
    raise_to_gradient(&stationarity, it, stage);
    UNROLLED(v, VR) UNROLLED(above, 2) {
      const double sign = above ? 1 : -1;
      const vec room = sign * read_part((above ? qp->upper : qp->lower) + stage * nr, v, nr);
      const vec force = larger(sign * read_part(it->multipliers + stage * nr, v, nr), splat(0));
      const vec linear = read_part(qp->slack_linear + stage * nr, v, nr);
      const vec quadratic = read_part(qp->slack_quadratic + stage * nr, v, nr);
      const mask inside = room >= 0.0, soft = (linear > 0.0) | (quadratic > 0.0);
      const vec excess = keep(~inside & soft, -room);
      slack_cost += (quadratic * excess + linear) * excess;
      raise_to(&complementarity, keep(inside & (room != INFINITY), force * room));
      raise_to(&complementarity, magnitude((linear + 2 * quadratic * excess - force) * excess));
      raise_to(&violation, keep(~inside & ~soft, -room));
    }
  }
  it->slack_cost = lane_sum(slack_cost);
  it->kkt[0] = largest_lane(stationarity), it->kkt[1] = largest_lane(dynamics);
  it->kkt[2] = largest_lane(violation), it->kkt[3] = largest_lane(complementarity);
}

// Takes the QP's solution, unless any of it is not finite. Returns whether it did.
int take_step(struct iterate *it) {
  const struct stage_qp *qp = it->qp;
  SIZES(qp);
  vec size = {0}, sum = {0};
  for (int stage = 0; stage <= N; stage++) {
    UNROLLED(v, VZ) {
      const vec step = read_part(qp->steps + stage * nz, v, nz);
      raise_to(&size, keep(between(v, 0, stage < N ? nz : nx), magnitude(step)));
    }
    UNROLLED(v, VR) sum += read_part(qp->multipliers + stage * nr, v, nr);
    if (stage < N) UNROLLED(v, VECTORS(nx)) sum += read_part(qp->costates + stage * nx, v, nx);
  }
  if (!isfinite(lane_sum(size + sum))) return 0;
  for (int i = 0; i < N * nz + nx; i++) it->points[i] += qp->steps[i];
  memcpy(it->costates, qp->costates, sizeof(double) * N * nx);
  memcpy(it->multipliers, qp->multipliers, sizeof(double) * (N + 1) * nr);
  it->step_size = lane_max(size);
  return 1;
}

// Each stage takes the next one's values. The last state, input and duals stand twice.
void shift(struct iterate *it) {
  SIZES(it->qp);
  memcpy(it->last_input, it->points + nx, sizeof(double) * nu);
  memmove(it->points, it->points + nz, sizeof(double) * ((N - 1) * nz + nx));
  memmove(it->costates, it->costates + nx, sizeof(double) * (N - 1) * nx);
  memmove(it->multipliers, it->multipliers + nr, sizeof(double) * (N - 1) * nr);
  memcpy(it->state, it->points, sizeof(double) * nx);
}

// Moves the anchors that a rule has placed: the own states all the way to the iterate.
void pull_anchors(struct iterate *it) {
  SIZES(it->qp);
  for (int i = 0; i < nx; i++)
    for (int stage = 0; stage <= N && it->own_states[i]; stage++)
      it->anchors[stage * nz + i] = it->points[stage * nz + i];
  for (int i = 0; i < (N + 1) * nz && it->anchor_pull != 0; i++)
    it->anchors[i] += it->anchor_pull * (it->points[i] - it->anchors[i]);
}

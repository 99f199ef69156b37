// The parts of an iteration around the QP: building it, judging an iterate, and taking the step.
#include <math.h>
#include <string.h>

#include "stage_qp.h"

struct assembly {
  struct stage_qp *qp;
  int outputs, residuals;
  const double *points;                      // (N + 1) x nz
  const double *next_states, *dynamics;      // of the nominal model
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
  double *kkt;                               // out: 4 residuals
  double slack_cost, step_size;              // out
};

void assemble_dynamics(const struct assembly *a) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  const int nw = a->residuals;
  memcpy(qp->dynamics, a->dynamics, sizeof(double) * N * nx * nz);
  for (int stage = 0; stage < N; stage++)
    for (int i = 0; i < nx; i++) {
      const int row = stage * nx + i;
      qp->defects[row] = a->next_states[row] - a->points[(stage + 1) * nz + i];
      for (int w = 0; w < nw; w++) {
        const double share = a->residual_matrix[i * nw + w];
        qp->defects[row] += share * a->residual_values[stage * nw + w];
        add_scaled(qp->dynamics + row * nz, share,
                   a->residual_jacobians + (stage * nw + w) * nz, nz);
      }
    }
  for (int stage = 0; stage <= N; stage++)
    memcpy(qp->constraint_jacobians + stage * ng * nz,
           a->jacobians + (stage * (a->outputs + ng) + a->outputs) * nz, sizeof(double) * ng * nz);
}

// The Gauss-Newton model of one stage's cost. Returns the cost.
static double assemble_cost(const struct assembly *a, int stage, int with_hessian) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  const int ny = a->outputs;
  const double *jacobian = a->jacobians + stage * (ny + ng) * nz;
  double *gradient = qp->gradients + stage * nz, *hessian = qp->hessians + stage * nz * nz;
  double error[ny], weighted_row[nz], cost = 0;
  for (int i = 0; i < ny; i++)
    error[i] = a->values[stage * (ny + ng) + i] - a->references[stage * ny + i];
  memset(gradient, 0, sizeof(double) * nz);
  if (with_hessian) {
    memset(hessian, 0, sizeof(double) * nz * nz);
    for (int j = 0; j < nz; j++) hessian[j * nz + j] = 2 * a->damping[j];
  }
  for (int i = 0; i < ny; i++) {
    const double *weights = a->weights + (stage * ny + i) * ny;
    const double weighted_error = dot(weights, error, ny);
    cost += error[i] * weighted_error;
    add_scaled(gradient, 2 * weighted_error, jacobian + i * nz, nz);
    if (!with_hessian) continue;
    memset(weighted_row, 0, sizeof weighted_row);
    for (int k = 0; k < ny; k++) add_scaled(weighted_row, 2 * weights[k], jacobian + k * nz, nz);
    for (int j = 0; j < nz; j++)
      add_scaled(hessian + j * nz, jacobian[i * nz + j], weighted_row, nz);
  }
  return cost;
}

void assemble_cost_and_bounds(struct assembly *a, int with_hessian) {
  struct stage_qp *qp = a->qp;
  SIZES(qp);
  a->cost = 0;
  for (int stage = 0; stage <= N; stage++) {
    const double cost = assemble_cost(a, stage, with_hessian);
    if (stage == 0) a->stage_cost = cost;
    a->cost += cost;
    const double *constraints = a->values + stage * (a->outputs + ng) + a->outputs;
    for (int row = 0; row < nr; row++) {
      const int i = stage * nr + row;
      const double value = row < nz ? a->points[stage * nz + row] : constraints[row - nz];
      // A bound on what the measured state fixes could only make the QP infeasible.
      const int absent = stage == 0 ? !a->movable[row] : stage == N && row >= nx && row < nz;
      qp->lower[i] = absent ? -INFINITY : a->lower[i] + a->backoff[i] - value;
      qp->upper[i] = absent ? INFINITY : a->upper[i] - a->backoff[i] - value;
    }
  }
}

// Unlike fmax, this lets NaN win.
static inline void raise_to(double *largest, double value) {
  if (value > *largest || value != value) *largest = value;
}

// The KKT residuals of the iterate at which `qp` was built from true Jacobians.
void judge(struct iterate *it) {
  const struct stage_qp *qp = it->qp;
  SIZES(qp);
  double stationarity = 0, dynamics = 0, violation = 0, complementarity = 0, gradient[nz];
  it->slack_cost = 0;
  for (int i = 0; i < nx; i++) raise_to(&dynamics, fabs(qp->initial_step[i]));
  for (int i = 0; i < N * nx; i++) raise_to(&dynamics, fabs(qp->defects[i]));
  for (int stage = 0; stage <= N; stage++) {
    const double *multipliers = it->multipliers + stage * nr;
    for (int j = 0; j < nz; j++) gradient[j] = qp->gradients[stage * nz + j] + multipliers[j];
    for (int g = 0; g < ng; g++)
      add_scaled(gradient, multipliers[nz + g],
                 qp->constraint_jacobians + (stage * ng + g) * nz, nz);
    for (int i = 0; i < nx; i++) {
      const int row = stage * nx + i;
      if (stage < N) add_scaled(gradient, it->costates[row], qp->dynamics + row * nz, nz);
      if (stage > 0) gradient[i] -= it->costates[row - nx];
    }
    for (int j = stage == 0 ? nx : 0; j < (stage == N ? nx : nz); j++)
      raise_to(&stationarity, fabs(gradient[j]));

    for (int row = 0; row < nr; row++)
      for (int side = -1; side <= 1; side += 2) {
        const int i = stage * nr + row;
        const double room = side > 0 ? qp->upper[i] : -qp->lower[i];
        const double force = side * multipliers[row] > 0 ? side * multipliers[row] : 0;
        if (room == INFINITY) continue;
        if (room >= 0) {
          raise_to(&complementarity, force * room);
        } else if (is_soft(qp, i)) {
          const double linear = qp->slack_linear[i], quadratic = qp->slack_quadratic[i];
          it->slack_cost += (quadratic * room - linear) * room;
          raise_to(&complementarity, fabs((linear - 2 * quadratic * room - force) * room));
        } else {
          raise_to(&violation, -room);
        }
      }
  }
  it->kkt[0] = stationarity, it->kkt[1] = dynamics;
  it->kkt[2] = violation, it->kkt[3] = complementarity;
}

// Takes the QP's solution, unless any of it is not finite. Returns whether it did.
int take_step(struct iterate *it) {
  const struct stage_qp *qp = it->qp;
  SIZES(qp);
  const int variables = N * nz + nx;
  double size = 0, duals = 0;
  for (int i = 0; i < variables; i++) raise_to(&size, fabs(qp->steps[i]));
  for (int i = 0; i < N * nx; i++) duals += qp->costates[i];
  for (int i = 0; i < (N + 1) * nr; i++) duals += qp->multipliers[i];
  if (!isfinite(size + duals)) return 0;
  for (int i = 0; i < variables; i++) it->points[i] += qp->steps[i];
  memcpy(it->costates, qp->costates, sizeof(double) * N * nx);
  memcpy(it->multipliers, qp->multipliers, sizeof(double) * (N + 1) * nr);
  it->step_size = size;
  return 1;
}

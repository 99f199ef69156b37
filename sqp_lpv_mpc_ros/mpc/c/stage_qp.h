// The differential QP of one iteration. `StageQp` in stage_qp.py describes and owns the arrays.
#pragma once

struct stage_qp {
  int horizon, states, inputs, constraints;
  double *hessians, *gradients, *dynamics, *defects, *constraint_jacobians;
  double *lower, *upper;
  const double *slack_linear, *slack_quadratic;
  double *initial_step;
  double *steps, *costates, *multipliers;
};

#define NO_BOUND 1e12  // a bound this far away is absent

// Where the compiler is given NX, NU and NG, the loops over them become a few vector operations.
#ifdef NX
#define SIZES(qp)                                                                                  \
  const int N __attribute__((unused)) = (qp)->horizon;                                             \
  enum { nx = NX, nu = NU, nz = nx + nu, ng = NG, nr = nz + ng }
#else
#define SIZES(qp)                                                                                  \
  const int N __attribute__((unused)) = (qp)->horizon, nx = (qp)->states, nu = (qp)->inputs,       \
            nz = nx + nu, ng = (qp)->constraints, nr __attribute__((unused)) = nz + ng
#endif

static inline int is_soft(const struct stage_qp *qp, int index) {
  return qp->slack_linear[index] > 0 || qp->slack_quadratic[index] > 0;
}

static inline double dot(const double *a, const double *b, int size) {
  double sum = 0;
  for (int i = 0; i < size; i++) sum += a[i] * b[i];
  return sum;
}

// to += factor * from. Most factors in a model's matrices are zero.
static inline void add_scaled(double *restrict to, double factor, const double *restrict from,
                              int size) {
  if (factor != 0)
    for (int i = 0; i < size; i++) to[i] += factor * from[i];
}

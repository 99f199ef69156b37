// Propagates the state's covariance outside the QP, and turns it into a back-off for each bound.
//
// The compiler is given the sizes NX, NU and NG.
#include "short_rows.h"
#include "stage_qp.h"

enum { VX = VECTORS(NX) };

struct covariance {
  const struct stage_qp *qp;
  int residuals;
  const double *residual_matrix, *residual_variances;  // nx x residuals, N x residuals
  const double *process_noise;                         // nx x nx
  const double *gain;                                  // nu x nx
  const double *lower, *upper;                         // the problem's own bounds
  const int *tightened;                                // nr
  double deviations, max_share;
  double *covariances;                                 // (N + 1) x nx x nx; the first is given
  double *backoff;                                     // out: (N + 1) x nr
};

// A row over (x, u) as a row over x, with u = gain x.
INLINE void close_loop(const struct covariance *c, const double *row, vec *closed) {
  read_row(closed, row, NX);
  UNROLLED(u, NU) add_row(closed, row[NX + u], c->gain + u * NX, NX);
}

// product = row' matrix. Most entries of a model's row are zero.
INLINE void times(const double *row, const double *matrix, vec *product) {
  UNROLLED(v, VX) product[v] = splat(0);
  UNROLLED(k, NX) if (row[k] != 0) add_row(product, row[k], matrix + k * NX, NX);
}

static void tighten(const struct covariance *c, int stage) {
  SIZES(c->qp);
  for (int row = 0; row < nr; row++) {
    const int i = stage * nr + row;
    c->backoff[i] = 0;
    if (!c->tightened[row] || (c->lower[i] <= -NO_BOUND && c->upper[i] >= NO_BOUND)) continue;
    double unit[nz];
    vec closed[VX], product[VX], sum = {0};
    for (int j = 0; j < nz; j++) unit[j] = j == row;
    const double *jacobians = c->qp->constraint_jacobians + stage * ng * nz;
    close_loop(c, row < nz ? unit : jacobians + (row - nz) * nz, closed);
    times((double *)closed, c->covariances + stage * nx * nx, product);
    UNROLLED(v, VX) sum += closed[v] * product[v];
    const double variance = lane_sum(sum);
    const double wanted = c->deviations * sqrt(variance < 0 ? 0 : variance);
    const double most = c->max_share * (c->upper[i] - c->lower[i]) / 2;
    c->backoff[i] = c->max_share > 0 ? fmin(wanted, most) : 0;  // NaN gets the most
  }
}

// P+ = A P A' + process noise + M diag(variances) M', with the closed loop's A.
static void advance(const struct covariance *c, int stage, const vec *columns_of_M) {
  SIZES(c->qp);
  const int nw = c->residuals;
  const double *before = c->covariances + stage * nx * nx;
  double *after = c->covariances + (stage + 1) * nx * nx;
  vec A[nx][VX], AP[nx][VX], A_transposed[nx][VX];
  for (int i = 0; i < nx; i++) A_transposed[i][VX - 1] = splat(0);
  for (int i = 0; i < nx; i++) {
    close_loop(c, c->qp->dynamics + (stage * nx + i) * nz, A[i]);
    UNROLLED(j, nx) AT(A_transposed[j], i) = AT(A[i], j);
  }
  for (int i = 0; i < nx; i++) times((double *)A[i], before, AP[i]);
  for (int i = 0; i < nx; i++) {
    vec row[VX];
    read_row(row, c->process_noise + i * nx, nx);
    UNROLLED(k, nx) UNROLLED(v, VX) row[v] += AT(AP[i], k) * A_transposed[k][v];
    for (int w = 0; w < nw; w++) {
      const double share = c->residual_matrix[i * nw + w] * c->residual_variances[stage * nw + w];
      UNROLLED(v, VX) row[v] += share * columns_of_M[w * VX + v];
    }
    write_row(after + i * nx, row, nx);
  }
  for (int i = 1; i < nx; i++)  // rounding would make it ever less symmetric
    for (int j = 0; j < i; j++) after[j * nx + i] = after[i * nx + j];
}

void propagate(const struct covariance *c) {
  vec columns_of_M[c->residuals * VX + 1];
  for (int w = 0; w < c->residuals; w++)
    for (int i = 0; i < VX * LANES; i++)
      AT(columns_of_M + w * VX, i) = i < NX ? c->residual_matrix[i * c->residuals + w] : 0;
  for (int stage = 0; stage <= c->qp->horizon; stage++) {
    tighten(c, stage);
    if (stage < c->qp->horizon) advance(c, stage, columns_of_M);
  }
}

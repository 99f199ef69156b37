// Propagates the state's covariance outside the QP, and turns it into a back-off for each bound.
#include <math.h>
#include <string.h>

#include "stage_qp.h"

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
static void close_loop(const struct covariance *c, const double *row, double *closed) {
  const int nx = c->qp->states;
  memcpy(closed, row, sizeof(double) * nx);
  for (int u = 0; u < c->qp->inputs; u++) add_scaled(closed, row[nx + u], c->gain + u * nx, nx);
}

static void tighten(const struct covariance *c, int stage) {
  SIZES(c->qp);
  const double *covariance = c->covariances + stage * nx * nx;
  double unit[nz], closed[nx];
  for (int row = 0; row < nr; row++) {
    const int i = stage * nr + row;
    c->backoff[i] = 0;
    if (!c->tightened[row] || (c->lower[i] == -INFINITY && c->upper[i] == INFINITY)) continue;
    for (int j = 0; j < nz; j++) unit[j] = j == row;
    const double *jacobians = c->qp->constraint_jacobians + stage * ng * nz;
    close_loop(c, row < nz ? unit : jacobians + (row - nz) * nz, closed);
    double variance = 0;
    for (int j = 0; j < nx; j++)
      if (closed[j] != 0) variance += closed[j] * dot(covariance + j * nx, closed, nx);
    const double wanted = c->deviations * sqrt(variance < 0 ? 0 : variance);
    const double most = c->max_share * (c->upper[i] - c->lower[i]) / 2;
    c->backoff[i] = c->max_share > 0 ? fmin(wanted, most) : 0;  // NaN gets the most
  }
}

static void advance(const struct covariance *c, int stage) {
  SIZES(c->qp);
  const int nw = c->residuals;
  const double *before = c->covariances + stage * nx * nx;
  double *after = c->covariances + (stage + 1) * nx * nx;
  double closed[nx * nx], product[nx * nx];
  for (int i = 0; i < nx; i++)
    close_loop(c, c->qp->dynamics + (stage * nx + i) * nz, closed + i * nx);
  memset(product, 0, sizeof product);
  for (int i = 0; i < nx; i++)
    for (int k = 0; k < nx; k++)
      add_scaled(product + i * nx, closed[i * nx + k], before + k * nx, nx);
  for (int i = 0; i < nx; i++)
    for (int j = 0; j <= i; j++) {
      double sum = c->process_noise[i * nx + j] + dot(product + i * nx, closed + j * nx, nx);
      for (int w = 0; w < nw; w++)
        sum += c->residual_matrix[i * nw + w] * c->residual_matrix[j * nw + w] *
               c->residual_variances[stage * nw + w];
      after[i * nx + j] = after[j * nx + i] = sum;
    }
}

void propagate(const struct covariance *c) {
  for (int stage = 0; stage <= c->qp->horizon; stage++) {
    tighten(c, stage);
    if (stage < c->qp->horizon) advance(c, stage);
  }
}

// Makes each stage's Hessian positive semidefinite without changing the QP's solution.
//
// Along the dynamics dx+ = F d + b, the term ((F d + b)' P (F d + b) - dx+' P dx+) / 2 is zero
// for any P. With P from a Riccati recursion, adding it to each stage leaves
//
//     M = H + F' P+ F,    P = M_xx - M_xu M_uu^-1 M_ux,    H~ = M - diag(P, 0),
//
// and H~ is semidefinite whenever M_uu is definite: that is, whenever the QP is convex in the
// inputs, however indefinite its stages are.
#include <math.h>
#include <string.h>

#include "stage_qp.h"

struct convexify {
  const struct stage_qp *qp;  // its `hessians` are changed in place
  double *costs_to_go;        // out: (N + 1) x nx x nx, the matrices P
};

// A pivot below this share of its diagonal entry is lost in rounding.
static const double LEAST_PIVOT = 1e-11;

// Returns whether the QP is convex in the inputs. If not, the Hessians are spoilt.
int convexify(const struct convexify *c) {
  const struct stage_qp *qp = c->qp;
  SIZES(qp);
  double reduced[nz * nz], weighted[nz];
  for (int stage = N; stage >= 0; stage--) {
    double *hessian = qp->hessians + stage * nz * nz, *p = c->costs_to_go + stage * nx * nx;
    for (int i = 0; stage < N && i < nx; i++) {
      const double *dynamics = qp->dynamics + stage * nx * nz, *next = p + nx * nx;
      memset(weighted, 0, sizeof weighted);
      for (int k = 0; k < nx; k++) add_scaled(weighted, next[i * nx + k], dynamics + k * nz, nz);
      for (int j = 0; j < nz; j++) add_scaled(hessian + j * nz, dynamics[i * nz + j], weighted, nz);
    }
    memcpy(reduced, hessian, sizeof reduced);
    for (int j = nz - 1; stage < N && j >= nx; j--) {
      const double pivot = reduced[j * nz + j];
      if (!(pivot > LEAST_PIVOT * fabs(hessian[j * nz + j]) && isfinite(pivot))) return 0;
      for (int i = 0; i < j; i++)
        add_scaled(reduced + i * nz, -reduced[j * nz + i] / pivot, reduced + j * nz, j);
    }
    for (int i = 0; i < nx; i++)
      for (int k = 0; k < nx; k++) {
        p[i * nx + k] = (reduced[i * nz + k] + reduced[k * nz + i]) / 2;
        hessian[i * nz + k] -= reduced[i * nz + k];
      }
  }
  return 1;
}

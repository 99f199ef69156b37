// The equality-constrained part of a Newton step, solved by a Riccati recursion.
//
// With z = (x, u), F = (A B) and the residuals r and e, the step dz solves
//
//     minimise    sum of  dz' (H + R' diag(weight) R) dz / 2 + (r + R' pull)' dz
//     subject to  dx_0 = 0,   dx+ = F dz + e,
//
// where R = (I; C) gives a stage's rows, and barrier.h gives each row's weight and pull. The cost
// to go from a stage is dx' P dx / 2 + p' dx.
//
// The compiler is given NX, NU and NG. A matrix is stored by rows of whole vectors, padded with
// zeros, so every product is a chain of multiply-adds with one factor broadcast.
#pragma once
#include <string.h>

#include "short_rows.h"
#include "stage_qp.h"

enum { NZ = NX + NU, NR = NZ + NG, VX = VECTORS(NX), VZ = VECTORS(NZ) };

// One number for each row of a stage: its variables, then its general constraints.
struct rows {
  vec z[VZ];
  double general[NG + !NG];
};

struct stage {
  vec H[NZ][VZ], F[NX][VZ], F_transposed[NZ][VX], C[NG + !NG][VZ], gradient[VZ], defect[VX];
  struct rows value, step;             // R z and R dz
  struct rows force, weight, pull;     // from the bounds; `force` is the net multiplier
  vec costate[VX];                     // of the dynamics that leave this stage
  vec r[VZ], e[VX];                    // residuals of stationarity and of the dynamics
  vec P[NX][VX], p[VX];
  vec gain[NU][VZ];                    // du_m = -(gain_m' (dx, du_0 .. du_(m-1)) + offset_m)
  double inverse_pivot[NU], offset[NU];
};
enum { STAGE_DOUBLES = sizeof(struct stage) / 8 };

// Largest absolute values. A comparison may drop a NaN, so `sum` carries it.
struct norms {
  vec dual, primal, gap, steps, costates, sum;
};

INLINE void raise_norm(vec *norm, vec values) { *norm = larger(*norm, magnitude(values)); }

// to += sum of factors_i rows_i. Two partial sums halve the latency.
INLINE void add_rows(vec *restrict to, int width, const void *factors, const vec *rows, int count) {
  vec odd[VZ] = {{0}};
  UNROLLED(i, count) UNROLLED(v, width) {
    const vec term = AT(factors, i) * rows[i * width + v];
    if (i == 1) odd[v] = term;
    else if (i % 2) odd[v] += term;
    else to[v] += term;
  }
  UNROLLED(v, count > 1 ? width : 0) to[v] += odd[v];
}

INLINE void copy(vec *restrict to, const vec *from, int width) {
  UNROLLED(v, width) to[v] = from[v];
}

INLINE void complete_rows(const struct stage *s, struct rows *rows) {
  for (int g = 0; g < NG; g++) {
    vec sum = s->C[g][0] * rows->z[0];
    UNROLLED(v, VZ - 1) sum += s->C[g][v + 1] * rows->z[v + 1];
    rows->general[g] = lane_sum(sum);
  }
}

// Copies the QP's stage `k`, and starts from a zero step and the QP's costates.
static void load_stage(struct stage *s, const struct stage_qp *qp, int k) {
  const int last = k == qp->horizon;
  for (int i = 0; i < NZ; i++) memcpy(s->H[i], qp->hessians + (k * NZ + i) * NZ, 8 * NZ);
  for (int g = 0; g < NG; g++)
    memcpy(s->C[g], qp->constraint_jacobians + (k * NG + g) * NZ, 8 * NZ);
  memcpy(s->gradient, qp->gradients + k * NZ, 8 * NZ);
  s->force = s->weight = s->pull = (struct rows){0};
  if (last) {  // it has no input
    for (int j = NX; j < NZ; j++) {
      for (int i = 0; i < NZ; i++) AT(s->H[i], j) = AT(s->H[j], i) = 0;
      for (int g = 0; g < NG; g++) AT(s->C[g], j) = 0;
      AT(s->gradient, j) = 0;
    }
    return;
  }
  memcpy(s->defect, qp->defects + k * NX, 8 * NX);
  for (int i = 0; i < NX; i++) {
    const double *row = qp->dynamics + (k * NX + i) * NZ;
    memcpy(s->F[i], row, 8 * NZ);
    UNROLLED(j, NZ) AT(s->F_transposed[j], i) = row[j];
  }
}

// r = H z + gradient + R' force + F' costate - (the last costate, 0),  e = F z + defect - x+.
static void measure_stages(struct stage *stages, int N, struct norms *norms) {
  struct norms n = *norms;
  for (int k = 0; k <= N; k++) {
    struct stage *s = stages + k;
    vec r[VZ], e[VX];
    UNROLLED(v, VZ) r[v] = s->gradient[v] + s->force.z[v];
    add_rows(r, VZ, s->value.z, s->H[0], NZ);
    add_rows(r, VZ, s->force.general, s->C[0], NG);
    if (k < N) {
      add_rows(r, VZ, s->costate, s->F[0], NX);
      UNROLLED(v, VX) e[v] = s->defect[v] - keep(between(v, 0, NX), s[1].value.z[v]);
      add_rows(e, VX, s->value.z, s->F_transposed[0], NZ);
      UNROLLED(v, VX) {
        n.sum += s->e[v] = e[v];
        raise_norm(&n.primal, e[v]);
        raise_norm(&n.costates, s->costate[v]);
      }
    }
    if (k > 0) UNROLLED(v, VX) r[v] -= s[-1].costate[v];
    else UNROLLED(v, VX) r[v] = keep(~between(v, 0, NX), r[v]);  // the first state is given
    UNROLLED(v, VZ) {
      n.sum += s->r[v] = r[v];
      raise_norm(&n.dual, r[v]);
      raise_norm(&n.steps, s->value.z[v]);
    }
  }
  *norms = n;
}

// Row j of H + R' diag(weight) R + regularisation I.
INLINE void weighted_row(const struct stage *s, int j, double regularisation, vec *restrict row) {
  UNROLLED(v, VZ) row[v] = s->H[j][v] + keep(between(v, j, j + 1), s->weight.z[v] + regularisation);
  for (int g = 0; g < NG; g++)
    UNROLLED(v, VZ) row[v] += s->weight.general[g] * AT(s->C[g], j) * s->C[g][v];
}

// Eliminates the inputs from G = H + R' diag(weight) R + F' P+ F, last first, which leaves P.
// Adds F' P+ e to r. Returns -1, or else the stage with an input whose pivot is not positive.
static int factorise(struct stage *stages, int N, double regularisation) {
  for (int j = 0; j < NX; j++) {
    vec row[VZ];
    weighted_row(stages + N, j, regularisation, row);
    copy(stages[N].P[j], row, VX);
  }
  for (int k = N - 1; k >= 0; k--) {
    struct stage *s = stages + k;
    vec PF[NX][VZ], G[NU][VZ];
    // Only one triangle of P is read. Rounding would otherwise make it ever less symmetric.
    UNROLLED(i, NX) {
      vec row[VZ];
      UNROLLED(v, VZ) row[v] = AT(s[1].P[i], 0) * s->F[0][v];
      UNROLLED(before, NX - 1) {
        const int j = before + 1;
        const double entry = j <= i ? AT(s[1].P[i], j) : AT(s[1].P[j], i);
        UNROLLED(v, VZ) row[v] += entry * s->F[j][v];
      }
      copy(PF[i], row, VZ);
    }
    UNROLLED(m, NU) {
      weighted_row(s, NX + m, regularisation, G[m]);
      add_rows(G[m], VZ, s->F_transposed[NX + m], PF[0], NX);
    }
    UNROLLED(done, NU) {
      const int m = NU - 1 - done;
      const double pivot = G[m][(NX + m) / LANES][(NX + m) % LANES];
      if (!(pivot > 0)) return k;
      s->inverse_pivot[m] = 1 / pivot;
      UNROLLED(v, VZ) s->gain[m][v] = G[m][v] * s->inverse_pivot[m];
      for (int other = 0; other < m; other++) {
        const double entry = G[m][(NX + other) / LANES][(NX + other) % LANES];
        UNROLLED(v, VZ) G[other][v] -= entry * s->gain[m][v];
      }
    }
    for (int j = 0; j < NX; j++) {
      vec row[VZ];
      weighted_row(s, j, regularisation, row);
      add_rows(row, VZ, s->F_transposed[j], PF[0], NX);
      UNROLLED(m, NU) UNROLLED(v, VX) row[v] -= AT(G[NU - 1 - m], j) * s->gain[NU - 1 - m][v];
      UNROLLED(v, VX) s->P[j][v] = keep(between(v, 0, NX), row[v]);
    }
    add_rows(s->r, VZ, s->e, PF[0], NX);
  }
  return -1;
}

// Finds p and the offsets backwards, and then each stage's `step` forwards.
static void substitute(struct stage *stages, int N) {
  for (int k = N; k >= 0; k--) {
    struct stage *s = stages + k;
    vec slope[VZ];
    UNROLLED(v, VZ) slope[v] = s->r[v] + s->pull.z[v];
    add_rows(slope, VZ, s->pull.general, s->C[0], NG);
    if (k < N) {
      add_rows(slope, VZ, s[1].p, s->F[0], NX);
      UNROLLED(done, NU) {
        const int m = NU - 1 - done;
        const double entry = slope[(NX + m) / LANES][(NX + m) % LANES];
        s->offset[m] = entry * s->inverse_pivot[m];
        UNROLLED(v, VZ) slope[v] -= entry * s->gain[m][v];
      }
    }
    UNROLLED(v, VX) s->p[v] = keep(between(v, 0, NX), slope[v]);
  }
  vec dx[VZ] = {{0}};
  for (int k = 0; k <= N; k++) {
    struct stage *s = stages + k;
    copy(s->step.z, dx, VZ);
    if (k < N) {
      double du[NU];
      UNROLLED(m, NU) {
        vec sum = s->gain[m][0] * dx[0];
        UNROLLED(v, VX - 1) sum += s->gain[m][v + 1] * dx[v + 1];
        du[m] = -s->offset[m] - lane_sum(sum);
        for (int other = 0; other < m; other++) du[m] -= AT(s->gain[m], NX + other) * du[other];
      }
      vec next[VX];
      copy(next, s->e, VX);
      add_rows(next, VX, s->step.z, s->F_transposed[0], NX);
      UNROLLED(m, NU) {
        UNROLLED(v, VX) next[v] += du[m] * s->F_transposed[NX + m][v];
        AT(s->step.z, NX + m) = du[m];
      }
      copy(dx, next, VX);
    }
  }
  for (int k = 0; k <= N; k++) complete_rows(stages + k, &stages[k].step);
}

// z += primal dz, and each costate gains dual (P dx + p) of the stage that follows.
static void advance_stages(struct stage *stages, int N, double primal, double dual) {
  for (int k = 0; k <= N; k++) {
    struct stage *s = stages + k;
    UNROLLED(v, VZ) s->value.z[v] += primal * s->step.z[v];
    complete_rows(s, &s->value);
    if (k == 0) continue;
    vec change[VX];
    copy(change, s->p, VX);
    add_rows(change, VX, s->step.z, s->P[0], NX);
    UNROLLED(v, VX) s[-1].costate[v] += dual * change[v];
  }
}

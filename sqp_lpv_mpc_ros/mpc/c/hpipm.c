// Solves a stage QP with HPIPM.
//
// Two things make this quick. HPIPM is given only the bounds that are near or were active; the
// rest are checked afterwards, and any that the step breaks is added and the QP solved again, so
// the solution is that of the whole QP. And it starts from the last multipliers, falling back on
// a cold start if that stalls.
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include <blasfeo.h>
#include <hpipm_d_ocp_qp_ipm.h>

#include "blasfeo_kernels.h"
#include "stage_qp.h"

enum { SOLVED, MAX_ITERATIONS, FAILED };
// These gave the fewest iterations on the racing problem. None changes the solution.
static const double NEAR = 0.35;        // share of a row's range within which a bound is near
static const double BARRIER = 0.1;      // least product of room and multiplier in a warm start
static const double LEAST_ROOM = 0.03;  // between a warm start and each bound
static const double TINY_COST = 1e-2;
enum { WARM_ITERATIONS = 20, COLD_ITERATIONS = 80, SCREENED_ROUNDS = 3 };

struct call {
  struct stage_qp *qp;
  double tolerance;
  int iterations;  // out
};

struct solver {
  struct call *call;
  double scale;  // on the cost: see `cost_scale`
  char *given;  // (N + 1) x nr: whether HPIPM has this row
  char *soft;   // (N + 1) x nr: as of the last `build`, since the slack weights may change later
  int *rows;    // (N + 1) x nr: the given rows of each stage, in HPIPM's order
  struct d_ocp_qp_dim dim;
  struct d_ocp_qp qp;
  struct d_ocp_qp_sol solution;
  struct d_ocp_qp_ipm_arg options;
  struct d_ocp_qp_ipm_ws workspace;
  void *dim_memory, *qp_memory, *solution_memory, *workspace_memory;
};

// HPIPM orders a stage's variables (u, x), and has no x in stage 0 and no u in stage N.
static inline int ours(const struct solver *s, int stage, int index) {
  const int inputs = s->dim.nu[stage];
  return index < inputs ? s->call->qp->states + index : index - inputs;
}

static inline int variables(const struct solver *s, int stage) {
  return s->dim.nu[stage] + s->dim.nx[stage];
}

static inline int is_bounded(const struct stage_qp *qp, int i) {
  return qp->lower[i] != -INFINITY || qp->upper[i] != INFINITY;
}

static void size_stage(struct solver *s, int stage) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  struct d_ocp_qp_dim *dim = &s->dim;
  dim->nx[stage] = stage > 0 ? nx : 0;
  dim->nu[stage] = stage < N ? nu : 0;
  dim->nbu[stage] = dim->nbx[stage] = dim->ng[stage] = dim->ns[stage] = 0;
  const int size = variables(s, stage);
  int count = 0;
  for (int k = 0; k < size + ng; k++) {
    const int row = k < size ? ours(s, stage, k) : nz + k - size;
    if (!s->given[stage * nr + row]) continue;
    s->rows[stage * nr + count++] = row;
    (row < nx ? dim->nbx : row < nz ? dim->nbu : dim->ng)[stage]++;
    dim->ns[stage] += s->soft[stage * nr + row] = is_soft(qp, stage * nr + row);
  }
  dim->nb[stage] = dim->nbu[stage] + dim->nbx[stage];
}

// What the fixed initial step adds to a row over (x, u).
static inline double from_initial(const struct stage_qp *qp, int stage, const double *row) {
  return stage == 0 ? dot(row, qp->initial_step, qp->states) : 0;
}

static void write_matrices(struct solver *s, int stage) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  const int size = variables(s, stage), boxes = s->dim.nb[stage];
  const int *rows = s->rows + stage * nr;
  int order[nz];
  for (int j = 0; j < size; j++) order[j] = ours(s, stage, j);
  for (int j = 0; j < size; j++) {
    const double *hessian = qp->hessians + (stage * nz + order[j]) * nz;
    for (int k = 0; k <= j; k++)
      BLASFEO_DMATEL(s->qp.RSQrq + stage, j, k) = s->scale * hessian[order[k]];
    for (int i = 0; stage < N && i < nx; i++)
      BLASFEO_DMATEL(s->qp.BAbt + stage, j, i) = qp->dynamics[(stage * nx + i) * nz + order[j]];
    for (int g = 0; g < s->dim.ng[stage]; g++)
      BLASFEO_DMATEL(s->qp.DCt + stage, j, g) =
          qp->constraint_jacobians[(stage * ng + rows[boxes + g] - nz) * nz + order[j]];
  }
  for (int k = 0; k < boxes; k++)
    s->qp.idxb[stage][k] = rows[k] < nx ? s->dim.nu[stage] + rows[k] : rows[k] - nx;
}

static void write_vectors(struct solver *s, int stage) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  const int size = variables(s, stage), slacks = s->dim.ns[stage];
  const int count = s->dim.nb[stage] + s->dim.ng[stage];
  double *gradient = s->qp.rqz[stage].pa, *bounds = s->qp.d[stage].pa;
  for (int j = 0; j < size; j++) {
    const int i = stage * nz + ours(s, stage, j);
    gradient[j] = s->scale * (qp->gradients[i] + from_initial(qp, stage, qp->hessians + i * nz));
  }
  for (int i = stage * nx; stage < N && i < (stage + 1) * nx; i++)
    s->qp.b[stage].pa[i - stage * nx] =
        qp->defects[i] + from_initial(qp, stage, qp->dynamics + i * nz);
  for (int k = 0, slack = 0; k < count; k++) {
    const int row = s->rows[stage * nr + k], i = stage * nr + row, soft = s->soft[i];
    const double offset =
        row < nz ? 0 : from_initial(qp, stage, qp->constraint_jacobians + (row - nz) * nz);
    s->qp.idxs_rev[stage][k] = soft ? slack : -1;
    for (int side = 0; side < 2; side++) {
      const double bound = side ? offset - qp->upper[i] : qp->lower[i] - offset;
      const int present = bound != -INFINITY;
      bounds[side * count + k] = present ? bound : 0;
      s->qp.d_mask[stage].pa[side * count + k] = present;
      if (!soft) continue;
      s->qp.Z[stage].pa[side * slacks + slack] = s->scale * 2 * qp->slack_quadratic[i];
      gradient[size + side * slacks + slack] = s->scale * qp->slack_linear[i];
    }
    slack += soft;
  }
}

// A zero step, with the last multipliers pushed just inside the positive orthant.
static void write_start(struct solver *s, int stage) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  const int size = variables(s, stage), slacks = s->dim.ns[stage];
  const int count = s->dim.nb[stage] + s->dim.ng[stage];
  double *lam = s->solution.lam[stage].pa, *t = s->solution.t[stage].pa;
  for (int i = 0; stage < N && i < nx; i++)
    s->solution.pi[stage].pa[i] = s->scale * qp->costates[stage * nx + i];
  for (int k = 0; k < count; k++)
    for (int side = 0; side < 2; side++) {
      const int i = stage * nr + s->rows[stage * nr + k], at = side * count + k;
      const double force = s->scale * fmax(side ? qp->multipliers[i] : -qp->multipliers[i], 0);
      double room = -s->qp.d[stage].pa[at];
      const int slack = s->qp.idxs_rev[stage][k];
      if (slack >= 0) {
        const int own = side * slacks + slack;
        const double excess = fmax(-room, 0);
        const double spare =
            s->scale * (qp->slack_linear[i] + 2 * qp->slack_quadratic[i] * excess) - force;
        lam[2 * count + own] = fmax(spare, BARRIER / fmax(excess, LEAST_ROOM));
        t[2 * count + own] = fmax(excess, BARRIER / lam[2 * count + own]);
        room += s->solution.ux[stage].pa[size + own] = t[2 * count + own];
      }
      t[at] = fmax(room, LEAST_ROOM);
      lam[at] = fmax(force, BARRIER / t[at]);
    }
}

static void build(struct solver *s) {
  const int N = s->call->qp->horizon;
  for (int stage = 0; stage <= N; stage++) size_stage(s, stage);
  d_ocp_qp_create(&s->dim, &s->qp, s->qp_memory);
  d_ocp_qp_sol_create(&s->dim, &s->solution, s->solution_memory);
  d_ocp_qp_ipm_ws_create(&s->dim, &s->options, &s->workspace, s->workspace_memory);
  for (int stage = 0; stage <= N; stage++) {
    write_matrices(s, stage);
    write_vectors(s, stage);
    write_start(s, stage);
  }
}

static void read_solution(struct solver *s) {
  struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  memcpy(qp->steps, qp->initial_step, sizeof(double) * nx);
  memset(qp->multipliers, 0, sizeof(double) * (N + 1) * nr);
  for (int stage = 0; stage <= N; stage++) {
    const int count = s->dim.nb[stage] + s->dim.ng[stage];
    const double *lam = s->solution.lam[stage].pa;
    for (int j = 0; j < variables(s, stage); j++)
      qp->steps[stage * nz + ours(s, stage, j)] = s->solution.ux[stage].pa[j];
    for (int k = 0; k < count; k++)
      qp->multipliers[stage * nr + s->rows[stage * nr + k]] = (lam[count + k] - lam[k]) / s->scale;
    for (int i = 0; stage < N && i < nx; i++)
      qp->costates[stage * nx + i] = s->solution.pi[stage].pa[i] / s->scale;
  }
}

// Whether `value` is within NEAR of the row's range from a bound. A one-sided row always is.
static inline int is_near(const struct stage_qp *qp, int i, double value) {
  const double room = fmin(value - qp->lower[i], qp->upper[i] - value);
  return is_bounded(qp, i) && !(room > NEAR * (qp->upper[i] - qp->lower[i]));
}

// Gives HPIPM the rows that the step nears. Returns whether it breaks one that HPIPM lacked.
static int give_missed_rows(struct solver *s) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  int broken = 0;
  for (int stage = 0; stage <= N; stage++)
    for (int row = 0; row < nr; row++) {
      const int i = stage * nr + row;
      if (s->given[i] || !is_bounded(qp, i)) continue;
      const double *step = qp->steps + stage * nz;
      const double *jacobians = qp->constraint_jacobians + stage * ng * nz;
      const double value = row < nz ? step[row] : dot(jacobians + (row - nz) * nz, step, nz);
      broken |= value < qp->lower[i] || value > qp->upper[i];
      s->given[i] = is_near(qp, i, value);
    }
  return broken;
}

static int run(struct solver *s, int warm) {
  s->options.warm_start = warm ? 3 : 0;
  s->options.iter_max = warm ? WARM_ITERATIONS : COLD_ITERATIONS;
  d_ocp_qp_ipm_solve(&s->qp, &s->solution, &s->options, &s->workspace);
  s->call->iterations += s->workspace.iter;
  if (s->workspace.status == SUCCESS) return SOLVED;
  // Short of the tolerance, a step is of use only if it is feasible.
  const double *residuals = s->workspace.res->res_max, allowed = sqrt(s->call->tolerance);
  return residuals[1] <= allowed && residuals[2] <= allowed ? MAX_ITERATIONS : FAILED;
}

// HPIPM's tolerances are absolute, so any step would do for a tiny cost. That is scaled up to 1.
static double cost_scale(const struct stage_qp *qp) {
  SIZES(qp);
  double size = 0;
  for (int i = 0; i < (N + 1) * nz && size < TINY_COST; i++)
    size = fmax(size, fmax(fabs(qp->gradients[i]), qp->hessians[i * nz + i % nz]));
  for (int i = 0; i < (N + 1) * nr && size < TINY_COST; i++)
    size = fmax(size, fmax(qp->slack_linear[i], qp->slack_quadratic[i]));
  return size < TINY_COST && isnormal(size) ? 1 / size : 1;
}

void load(struct solver *s) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  s->scale = cost_scale(qp);
  for (int i = 0; i < (N + 1) * nr; i++) s->given[i] = is_near(qp, i, 0);
  build(s);
}

int solve(struct solver *s) {
  const struct stage_qp *qp = s->call->qp;
  SIZES(qp);
  s->call->iterations = 0;
  write_vectors(s, 0);
  for (int round = 1; round <= SCREENED_ROUNDS; round++) {
    if (run(s, 1) != SOLVED) break;
    read_solution(s);
    if (!give_missed_rows(s)) return SOLVED;
    build(s);
  }
  for (int i = 0; i < (N + 1) * nr; i++) s->given[i] = is_bounded(qp, i);
  build(s);
  const int status = run(s, 0);
  read_solution(s);
  return status;
}

void destroy(struct solver *s) {
  void *blocks[] = {s->given,     s->soft,            s->rows,             s->dim_memory,
                    s->qp_memory, s->solution_memory, s->workspace_memory, s};
  for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free(blocks[i]);
}

// Allocates for the largest case, in which every row is given and soft, and the start is cold.
struct solver *create(struct call *call) {
  SIZES(call->qp);
  struct solver *s = calloc(1, sizeof *s);
  if (!s) return NULL;
  s->call = call;
  s->given = calloc((N + 1) * nr, sizeof *s->given);
  s->soft = calloc((N + 1) * nr, sizeof *s->soft);
  s->rows = calloc((N + 1) * nr, sizeof *s->rows);
  s->dim_memory = calloc(1, d_ocp_qp_dim_memsize(N));
  if (!s->given || !s->soft || !s->rows || !s->dim_memory) return destroy(s), NULL;
  d_ocp_qp_dim_create(N, &s->dim, s->dim_memory);
  memset(s->given, 1, (N + 1) * nr);
  for (int stage = 0; stage <= N; stage++) {
    size_stage(s, stage);
    s->dim.ns[stage] = s->dim.nb[stage] + s->dim.ng[stage];
  }
  d_ocp_qp_ipm_arg_create(&s->dim, &s->options, NULL);
  // SPEED_ABS is quicker, but it does not check residuals, and its steps were ten times worse.
  d_ocp_qp_ipm_arg_set_default(SPEED, &s->options);
  s->options.res_g_max = s->options.res_m_max = call->tolerance;
  s->options.res_b_max = s->options.res_d_max = call->tolerance;
  s->options.lam0_min = s->options.t0_min = 1e-12;
  s->options.comp_res_pred = s->options.update_fact_exit = 0;
  s->options.square_root_alg = s->options.split_step = 1;
  s->options.pred_corr = s->options.cond_pred_corr = 1;
  s->options.comp_dual_sol_eq = 1;
  // The workspace holds statistics for each iteration, and HPIPM enlarges it to fit `iter_max`.
  s->options.iter_max = s->options.stat_max = COLD_ITERATIONS;
  s->qp_memory = calloc(1, d_ocp_qp_memsize(&s->dim));
  s->solution_memory = calloc(1, d_ocp_qp_sol_memsize(&s->dim));
  s->workspace_memory = calloc(1, d_ocp_qp_ipm_ws_memsize(&s->dim, &s->options));
  if (!s->qp_memory || !s->solution_memory || !s->workspace_memory) return destroy(s), NULL;
  return s;
}

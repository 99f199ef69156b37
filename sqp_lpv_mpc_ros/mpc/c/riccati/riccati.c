// Solves a stage QP by Mehrotra's primal-dual interior-point method.
//
// Each iteration measures the residuals of the QP as it was given, factorises once, and solves
// twice: for a predictor, which aims at products of zero, and for a corrector, which aims at a
// share of today's products that depends on how far the predictor got. recursion.h and barrier.h
// have the equations. The first try starts from the QP's multipliers, and the second one cold.
//
// Nothing is allocated, and nothing is carried from one QP to the next.
#define ROUNDING 1e-14  // a residual below this share of its terms is noise
#include "barrier.h"

enum { SOLVED, INACCURATE, NOT_FINITE, INFEASIBLE, NOT_CONVEX, STALLED };
enum { WARM_ITERATIONS = 25, COLD_ITERATIONS = 100, REGULARISATIONS = 5 };
// These gave the fewest iterations on the racing problem. None changes the solution.
static const double WARM_PRODUCT = 0.05, WARM_ROOM = 0.02;  // the least in a warm start
static const double WARM_SHARE = 0.9999, COLD_SHARE = 0.995;  // of the way to the nearest bound

struct call {
  struct stage_qp *qp;
  double *stage_memory, *block_memory;   // zeroed, of `stage_doubles` and `block_doubles`
  double tolerance;
  int iterations, stage, row;            // out: the last two say where it failed, or are -1
  int blocks, pairs, crossed;            // from `load`, as are the cost's sizes below
  double unit, curvature, slope;
};

int stage_doubles(void) { return STAGE_DOUBLES; }
int block_doubles(int N) { return ((N + 1) * NR / LANES + 2) * (sizeof(struct block) / 8); }

static struct barrier barrier_of(const struct call *c) {
  struct block *blocks = aligned(c->block_memory);
  return (struct barrier){aligned(c->stage_memory), blocks, blocks + c->blocks, c->pairs};
}

// Dual tolerances and starting values are multiples of `unit`, so that a factor on the whole cost
// changes nothing. It is 1 if that lies among the cost's own sizes, and else the nearest of them.
static void size_cost(struct call *c, const struct barrier *barrier) {
  vec diagonal[VZ] = {{0}}, slopes = {0}, prices = {0};
  for (const struct stage *s = barrier->stages; s <= barrier->stages + c->qp->horizon; s++) {
    UNROLLED(j, NZ) {
      const int v = j / LANES;
      raise_norm(diagonal + v, keep(between(v, j, j + 1), s->H[j][v]));
    }
    UNROLLED(v, VZ) raise_norm(&slopes, s->gradient[v]);
  }
  double most = 0;
  for (int v = 0; v < VZ; v++) most = fmax(most, lane_max(diagonal[v]));
  double least = most;
  for (int j = 0; j < NZ; j++)
    if (AT(diagonal, j) > ROUNDING * most) least = fmin(least, AT(diagonal, j));
  c->curvature = most, c->slope = lane_max(slopes);
  if (most == 0) {
    EACH_BLOCK(b, barrier) raise_norm(&prices, b->linear + b->curvature);
    least = most = c->slope > 0 ? c->slope : lane_max(prices) > 0 ? lane_max(prices) : 1;
  }
  c->unit = fmin(fmax(1, least), fmax(sqrt(least) * sqrt(most), c->slope));
}

static double largest_size(const struct call *c) {
  return fmax(c->unit, fmax(c->slope, c->curvature));
}

void load(struct call *c) {
  struct barrier barrier = barrier_of(c);
  for (int k = 0; k <= c->qp->horizon; k++) load_stage(barrier.stages + k, c->qp, k);
  c->crossed = load_bounds(&barrier, c->qp, c->tolerance);
  c->blocks = barrier.end - barrier.blocks, c->pairs = barrier.pairs;
  size_cost(c, &barrier);
}

static void start(const struct call *c, struct barrier *barrier, int warm) {
  for (int k = 0; k <= c->qp->horizon; k++) {
    struct stage *s = barrier->stages + k;
    s->value = (struct rows){0};
    UNROLLED(v, VX) s->costate[v] = splat(0);
    if (warm && k < c->qp->horizon) memcpy(s->costate, c->qp->costates + k * NX, 8 * NX);
  }
  memcpy(barrier->stages->value.z, c->qp->initial_step, 8 * NX);
  complete_rows(barrier->stages, &barrier->stages->value);
  if (warm) start_bounds(barrier, c->qp->multipliers, WARM_ROOM, WARM_PRODUCT * c->unit);
  else start_bounds(barrier, NULL, 1, largest_size(c));
}

// The mean product after steps of these lengths, from the mean `now`.
static double mean_product(const struct barrier *barrier, struct reach reach, double now) {
  const double primal = fmin(reach.primal, 1), dual = fmin(reach.dual, 1);
  const double change = primal * reach.by_primal + dual * (reach.by_dual + primal * reach.by_both);
  return now + change / barrier->pairs;
}

static struct reach direction(const struct call *c, struct barrier *barrier, double softness) {
  substitute(barrier->stages, c->qp->horizon);
  return follow_bounds(barrier, softness);
}

// Mehrotra's corrector. A cold try drops the second-order term where that raises the products.
static struct reach correct(const struct call *c, struct barrier *barrier, struct reach predictor,
                            double mean, double softness, int warm) {
  const double predicted = fmax(mean_product(barrier, predictor, mean), 0);
  const double share = fmin(predicted / mean, 1);
  const double target = fmax(share * share * mean, 1e-4 * c->tolerance * c->unit);
  aim_bounds(barrier, target, 1);
  const struct reach reach = direction(c, barrier, softness);
  if (mean_product(barrier, reach, mean) <= 2 * fmax(predicted, target) || warm) return reach;
  aim_bounds(barrier, target, 0);
  return direction(c, barrier, softness);
}

// Whether the cost is convex along the dynamics, without any help from the bounds.
static int is_convex(struct call *c, struct barrier *barrier) {
  for (int k = 0; k <= c->qp->horizon; k++) barrier->stages[k].weight = (struct rows){0};
  c->stage = factorise(barrier->stages, c->qp->horizon, 1e-8 * fmax(c->curvature, c->unit));
  return c->stage < 0;
}

static int iterate(struct call *c, struct barrier *barrier, int warm) {
  const int N = c->qp->horizon, most = warm ? WARM_ITERATIONS : COLD_ITERATIONS;
  double regularisation = 1e-13 * c->unit;
  double softness = 1 / fmax(1e13 * c->unit, 1e4 * c->curvature);
  start(c, barrier, warm);
  for (int iteration = 0, regularisations = 0;; iteration++) {
    struct norms norms = {0};
    const double mean = measure_bounds(barrier, &norms);
    measure_stages(barrier->stages, N, &norms);
    if (!isfinite(lane_sum(norms.sum))) return iteration ? STALLED : NOT_FINITE;
    const double size = lane_max(norms.steps);
    const double terms = c->curvature * size + c->slope + lane_max(norms.costates);
    const double primal = lane_max(norms.primal) - ROUNDING * size;
    const double stationarity = lane_max(norms.dual) - ROUNDING * terms;
    const double dual = fmax(stationarity, lane_max(norms.gap)) / c->unit;
    if (iteration > 0 && fmax(primal, dual) <= c->tolerance) return SOLVED;
    if (iteration == most || (iteration > 5 && primal > c->tolerance)) {
      double force;
      const int index = most_strained(barrier, &force);
      const double bearable = 1e10 * largest_size(c);
      if (force > bearable || (iteration == most && index >= 0 && primal > sqrt(c->tolerance)))
        return c->stage = index / NR, c->row = index % NR, INFEASIBLE;
      if (iteration == most) return fmax(primal, dual) <= sqrt(c->tolerance) ? INACCURATE : STALLED;
    }

    c->iterations++;
    weigh_bounds(barrier, softness);
    if (factorise(barrier->stages, N, regularisation) >= 0) {
      if (++regularisations == REGULARISATIONS) return is_convex(c, barrier) ? STALLED : NOT_CONVEX;
      regularisation *= 100, softness *= 100;
      continue;
    }
    struct reach reach = direction(c, barrier, softness);
    if (!warm && iteration == regularisations && barrier->pairs) {
      advance_stages(barrier->stages, N, 1, 1);
      reflect_bounds(barrier, 1, largest_size(c));
      continue;
    }
    if (barrier->pairs) reach = correct(c, barrier, reach, mean, softness, warm);
    // Unequal lengths are quicker, but only equal ones are sure to reduce the residuals of a QP.
    if (!warm) reach.primal = reach.dual = fmin(reach.primal, reach.dual);
    const double share = warm ? WARM_SHARE : COLD_SHARE;
    const double primal_length = fmin(share * reach.primal, 1);
    const double dual_length = fmin(share * reach.dual, 1);
    advance_stages(barrier->stages, N, primal_length, dual_length);
    advance_bounds(barrier, primal_length, dual_length);
  }
}

static void write_solution(const struct stage *stages, struct stage_qp *qp) {
  for (int k = 0; k <= qp->horizon; k++) {
    const struct stage *s = stages + k;
    memcpy(qp->steps + k * NZ, s->value.z, 8 * NZ);
    memcpy(qp->multipliers + k * NR, s->force.z, 8 * NZ);
    memcpy(qp->multipliers + k * NR + NZ, s->force.general, 8 * NG);
    if (k < qp->horizon) memcpy(qp->costates + k * NX, s->costate, 8 * NX);
  }
}

int solve(struct call *c) {
  struct barrier barrier = barrier_of(c);
  c->iterations = 0;
  if (c->crossed >= 0) return c->stage = c->crossed / NR, c->row = c->crossed % NR, INFEASIBLE;
  int outcome = STALLED;
  for (int warm = 1; warm >= 0 && outcome != SOLVED; warm--) {
    c->stage = c->row = -1;
    outcome = iterate(c, &barrier, warm);
  }
  if (outcome == SOLVED || outcome == INACCURATE) write_solution(barrier.stages, c->qp);
  return outcome;
}

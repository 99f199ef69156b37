// Evaluates one generated function, and its Jacobian or that Jacobian's integral, on many stages.
//
// model.h defines the sizes, `entry` (where each nonzero lies in the dense Jacobian) and `model`.
// With RUNGE_KUTTA, `model` is the time derivative of the state and of its sensitivities.
#include "vector.h"
#include "model.h"

#define RESULTS (VALUES + NONZEROS)

struct stage_function {
  int count;
  const double *points;            // count x VARIABLES
  const double *anchors;           // the same, or NULL for the Jacobians at the points
  const double *parameters;        // PARAMETERS
  const double *stage_parameters;  // count x STAGE_PARAMETERS
  double step;                     // Runge-Kutta only
  int substeps;
  int rules;                       // quadrature rules, tried in turn until one meets `tolerance`
  const int *rule_sizes;
  const double *nodes, *weights;   // of all rules, end to end
  double tolerance;
  double *values;                  // count x VALUES
  double *jacobians;               // count x VALUES x VARIABLES; structural zeros are not written
  int nodes_used;                  // out: summed over the stages
};

// Interleaving independent chains saves a fifth of the time, but large models compile slowly.
#if OPERATIONS < 3000 && !defined(__clang__)
__attribute__((optimize("schedule-insns", "sched-pressure")))
#endif
// Gives the values, then the Jacobian's nonzeros.
static __attribute__((noinline)) void evaluate(const struct stage_function *f,
                                               const vec *restrict point,
                                               const vec *restrict parameters,
                                               vec *restrict result) {
#if RUNGE_KUTTA
  static const double share[] = {1 / 6.0, 1 / 3.0, 1 / 3.0, 1 / 6.0}, reach[] = {0.5, 0.5, 1.0};
  const double step = f->step / f->substeps;
  vec start[RESULTS], probe[RESULTS];
  // Unrolled, these arrays become variables, and those that the model never reads are dropped.
#pragma GCC unroll 128
  for (int i = 0; i < RESULTS; i++) result[i] = i < VALUES ? point[i] : splat(0);
  for (int substep = 0; substep < f->substeps; substep++) {
#pragma GCC unroll 128
    for (int i = 0; i < RESULTS; i++) start[i] = probe[i] = result[i];
#pragma GCC unroll 1
    for (int k = 0; k < 4; k++) {
      vec slope[RESULTS];
      model(probe, point, parameters, slope);
      const double weight = step * share[k], ahead = step * reach[k % 3];
#pragma GCC unroll 128
      for (int i = 0; i < RESULTS; i++) {
        result[i] += weight * slope[i];
        probe[i] = start[i] + ahead * slope[i];
      }
    }
  }
#else
  (void)f;
  model(0, point, parameters, result);
#endif
}

// Whether f(point) = f(anchor) + J (point - anchor) holds to `tolerance` in every lane.
static int embeds(const vec *result, const vec *at_anchor, const vec *path, double tolerance) {
  vec error[VALUES];
  for (int i = 0; i < VALUES; i++)
    error[i] = at_anchor[i] - result[i] + (RUNGE_KUTTA ? path[i] : splat(0));
  for (int i = 0; i < NONZEROS; i++)
    error[entry[i] / VARIABLES] += result[VALUES + i] * path[entry[i] % VARIABLES];
  for (int i = 0; i < VALUES; i++)
    for (int lane = 0; lane < LANES; lane++)
      if (!(fabs(error[i][lane]) <= tolerance)) return 0;
  return 1;
}

// Replaces the Jacobian in `result` by its mean from anchor to point. Returns the nodes used.
static int integrate(const struct stage_function *f, const vec *point, const vec *anchor,
                     const vec *parameters, vec *result) {
  vec path[VARIABLES], between[VARIABLES], at_node[RESULTS], at_anchor[RESULTS], at_point[RESULTS];
  for (int i = VALUES; i < RESULTS; i++) at_point[i] = result[i];
  for (int i = 0; i < VARIABLES; i++) path[i] = point[i] - anchor[i];
  if (f->rules > 1) evaluate(f, anchor, parameters, at_anchor);
  int node = 0;
  for (int rule = 0; rule < f->rules; rule++) {
    // Summing departures from the point's Jacobian gives it back exactly when the path is empty.
    for (int i = VALUES; i < RESULTS; i++) result[i] = at_point[i];
    for (const int end = node + f->rule_sizes[rule]; node < end; node++) {
      for (int i = 0; i < VARIABLES; i++) between[i] = anchor[i] + f->nodes[node] * path[i];
      evaluate(f, between, parameters, at_node);
      for (int i = VALUES; i < RESULTS; i++)
        result[i] += f->weights[node] * (at_node[i] - at_point[i]);
    }
    if (rule + 1 < f->rules && embeds(result, at_anchor, path, f->tolerance)) break;
  }
  return node;
}

static void store(const struct stage_function *f, const vec *result, int lane, int stage) {
  double *jacobian = f->jacobians + stage * VALUES * VARIABLES;
  for (int i = 0; i < VALUES; i++) f->values[stage * VALUES + i] = result[i][lane];
  // Runge-Kutta integrates the sensitivities less the identity that they start from.
  for (int i = 0; RUNGE_KUTTA && i < VALUES; i++) jacobian[i * VARIABLES + i] = 1;
  for (int i = 0; i < NONZEROS; i++) {
    const int diagonal = RUNGE_KUTTA && entry[i] / VARIABLES == entry[i] % VARIABLES;
    jacobian[entry[i]] = result[VALUES + i][lane] + diagonal;
  }
}

void linearise(struct stage_function *f) {
  vec point[VARIABLES], anchor[VARIABLES], result[RESULTS];
  vec parameters[PARAMETERS + STAGE_PARAMETERS + 1];
  for (int i = 0; i < PARAMETERS; i++) parameters[i] = splat(f->parameters[i]);
  f->nodes_used = 0;
  for (int first = 0; first < f->count; first += LANES) {
    gather(point, f->points, VARIABLES, first, f->count);
    gather(parameters + PARAMETERS, f->stage_parameters, STAGE_PARAMETERS, first, f->count);
    evaluate(f, point, parameters, result);
    int nodes = 0;
    if (f->anchors && !AFFINE) {
      gather(anchor, f->anchors, VARIABLES, first, f->count);
      nodes = integrate(f, point, anchor, parameters, result);
    }
    for (int lane = 0; lane < LANES && first + lane < f->count; lane++) {
      store(f, result, lane, first + lane);
      f->nodes_used += nodes;
    }
  }
}

// Overwrites the states of rows 1 to count of `trajectory` by simulating from row 0.
void simulate(const struct stage_function *f, double *trajectory) {
  vec point[VARIABLES], result[RESULTS], parameters[PARAMETERS + STAGE_PARAMETERS + 1];
  for (int i = 0; i < PARAMETERS; i++) parameters[i] = splat(f->parameters[i]);
  for (int stage = 0; stage < f->count; stage++) {
    gather(point, trajectory, VARIABLES, stage, stage + 1);
    gather(parameters + PARAMETERS, f->stage_parameters, STAGE_PARAMETERS, stage, stage + 1);
    evaluate(f, point, parameters, result);
    for (int i = 0; i < VALUES; i++) trajectory[(stage + 1) * VARIABLES + i] = result[i][0];
  }
}

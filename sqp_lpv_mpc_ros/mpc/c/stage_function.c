// Evaluates one generated function, and its Jacobian or that Jacobian's integral, on many stages.
//
// model.h defines the sizes, `entry` (where each nonzero lies in the dense Jacobian) and `model`.
// With RUNGE_KUTTA, `model` is the time derivative of the state and of its sensitivities.
#include <string.h>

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
  double *jacobians;               // count x VALUES x VARIABLES
  int nodes_used;                  // out: summed over the stages
  double *memory;                  // zeroed, of `memory_doubles`; two callers may share it
  int points_evaluated;            // out: the others were remembered
};

// One stage's last evaluation. READ_PARAMETERS is 0 if the model ignores the stage parameters.
struct record {
  double point[VARIABLES], parameters[READ_PARAMETERS + 1], result[RESULTS], at_anchor[VALUES];
};
enum { RECORD = sizeof(struct record) / 8 };

struct memory {
  double filled, parameters[PARAMETERS + 1];
  struct record records[];
};

int memory_doubles(int count) { return sizeof(struct memory) / 8 + count * RECORD; }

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

// The stages that fill the lanes of one evaluation. Spare lanes repeat the last.
struct batch {
  const int *stages;
  int count;
};

static void gather_batch(vec *to, int width, const double *rows, int stride, struct batch batch) {
  for (int lane = 0; lane < LANES; lane++) {
    const double *row = rows + stride * batch.stages[lane < batch.count ? lane : batch.count - 1];
    for (int column = 0; column < width; column++) to[column][lane] = row[column];
  }
}

INLINE struct batch batch_of(const int *stages, int first, int count) {
  return (struct batch){stages + first, count - first < LANES ? count - first : LANES};
}

static void gather_arguments(const struct stage_function *f, struct batch batch, vec *point,
                             vec *parameters) {
  gather_batch(point, VARIABLES, f->points, VARIABLES, batch);
  for (int i = 0; i < PARAMETERS; i++) parameters[i] = splat(f->parameters[i]);
  gather_batch(parameters + PARAMETERS, READ_PARAMETERS, f->stage_parameters, STAGE_PARAMETERS,
               batch);
}

static int holds(const struct record *record, const struct stage_function *f, int stage) {
  return !memcmp(record->point, f->points + stage * VARIABLES, 8 * VARIABLES) &&
         !memcmp(record->parameters, f->stage_parameters + stage * STAGE_PARAMETERS,
                 8 * READ_PARAMETERS);
}

// Gives each stage's record the result at its point. A stage that has not changed, or that has
// taken over the next one's numbers, is not evaluated again: the bits would be the same.
static struct record *evaluate_points(struct stage_function *f) {
  struct memory *memory = (struct memory *)f->memory;
  struct record *records = memory->records;
  const int valid = memory->filled && !memcmp(memory->parameters, f->parameters, 8 * PARAMETERS);
  int stages[f->count], count = 0;
  for (int stage = 0; stage < f->count; stage++) {
    if (valid && holds(records + stage, f, stage)) continue;
    if (valid && stage + 1 < f->count && holds(records + stage + 1, f, stage))
      records[stage] = records[stage + 1];
    else
      stages[count++] = stage;
  }
  for (int first = 0; first < count; first += LANES) {
    const struct batch batch = batch_of(stages, first, count);
    vec point[VARIABLES], parameters[PARAMETERS + STAGE_PARAMETERS + 1], result[RESULTS];
    gather_arguments(f, batch, point, parameters);
    evaluate(f, point, parameters, result);
    for (int lane = 0; lane < batch.count; lane++) {
      const int stage = batch.stages[lane];
      struct record *record = records + stage;
      memcpy(record->point, f->points + stage * VARIABLES, 8 * VARIABLES);
      memcpy(record->parameters, f->stage_parameters + stage * STAGE_PARAMETERS,
             8 * READ_PARAMETERS);
      for (int i = 0; i < RESULTS; i++) record->result[i] = result[i][lane];
    }
  }
  memcpy(memory->parameters, f->parameters, 8 * PARAMETERS);
  memory->filled = 1, f->points_evaluated = count;
  return records;
}

// Writes one stage from results that lie `stride` doubles apart.
INLINE void store(const struct stage_function *f, int stage, const double *result, int stride) {
  double *jacobian = f->jacobians + stage * VALUES * VARIABLES;
  for (int i = 0; i < VALUES; i++) f->values[stage * VALUES + i] = result[i * stride];
  // Runge-Kutta integrates the sensitivities less the identity that they start from.
  for (int i = 0; RUNGE_KUTTA && i < VALUES; i++) jacobian[i * VARIABLES + i] = 1;
#pragma GCC unroll 64
  for (int i = 0; i < NONZEROS; i++) {
    const int diagonal = RUNGE_KUTTA && entry[i] / VARIABLES == entry[i] % VARIABLES;
    const double slope = result[(VALUES + i) * stride];
    jacobian[entry[i]] = diagonal ? slope + 1 : slope;
  }
}

// The lanes in which f(point) = f(anchor) + J (point - anchor) holds to `tolerance`.
static mask embeds(const vec *result, const vec *at_anchor, const vec *path, double tolerance) {
  vec error[VALUES];
  for (int i = 0; i < VALUES; i++)
    error[i] = at_anchor[i] - result[i] + (RUNGE_KUTTA ? path[i] : splat(0));
  for (int i = 0; i < NONZEROS; i++)
    error[entry[i] / VARIABLES] += result[VALUES + i] * path[entry[i] % VARIABLES];
  mask within = ~(mask){0};
  for (int i = 0; i < VALUES; i++) within &= magnitude(error[i]) <= tolerance;
  return within;
}

// Writes the Jacobians' mean from anchor to point, by the rule whose nodes start at `node`.
// Returns the lanes that need no finer rule.
static mask integrate(const struct stage_function *f, struct record *records, struct batch batch,
                      int rule, int node) {
  vec point[VARIABLES], path[VARIABLES], anchor[VARIABLES], between[VARIABLES];
  vec parameters[PARAMETERS + STAGE_PARAMETERS + 1];
  vec result[RESULTS], at_node[RESULTS], at_point[RESULTS];
  gather_arguments(f, batch, point, parameters);
  gather_batch(anchor, VARIABLES, f->anchors, VARIABLES, batch);
  gather_batch(at_point, RESULTS, records->result, RECORD, batch);
  for (int i = 0; i < VARIABLES; i++) path[i] = point[i] - anchor[i];
  // Summing departures from the point's Jacobian gives it back exactly when the path is empty.
  for (int i = 0; i < RESULTS; i++) result[i] = at_point[i];
  for (const int end = node + f->rule_sizes[rule]; node < end; node++) {
    for (int i = 0; i < VARIABLES; i++) between[i] = anchor[i] + f->nodes[node] * path[i];
    evaluate(f, between, parameters, at_node);
    for (int i = VALUES; i < RESULTS; i++)
      result[i] += f->weights[node] * (at_node[i] - at_point[i]);
  }
  for (int lane = 0; lane < batch.count; lane++)
    store(f, batch.stages[lane], (double *)result + lane, LANES);
  if (rule + 1 == f->rules) return ~(mask){0};

  if (rule > 0) gather_batch(at_node, VALUES, records->at_anchor, RECORD, batch);
  else evaluate(f, anchor, parameters, at_node);
  for (int lane = 0; lane < batch.count; lane++)
    for (int i = 0; i < VALUES; i++) records[batch.stages[lane]].at_anchor[i] = at_node[i][lane];
  return embeds(result, at_node, path, f->tolerance);
}

void linearise(struct stage_function *f) {
  struct record *records = evaluate_points(f);
  memset(f->jacobians, 0, sizeof(double) * f->count * VALUES * VARIABLES);
  f->nodes_used = 0;
  if (!f->anchors || AFFINE) {
    for (int stage = 0; stage < f->count; stage++) store(f, stage, records[stage].result, 1);
    return;
  }
  // Each rule takes only the stages that the one before it left short of the tolerance.
  int stages[f->count], count = f->count;
  for (int stage = 0; stage < count; stage++) stages[stage] = stage;
  for (int rule = 0, node = 0; count > 0; node += f->rule_sizes[rule++]) {
    int left = 0;
    for (int first = 0; first < count; first += LANES) {
      const struct batch batch = batch_of(stages, first, count);
      const mask done = integrate(f, records, batch, rule, node);
      for (int lane = 0; lane < batch.count; lane++)
        if (!done[lane]) stages[left++] = batch.stages[lane];
    }
    f->nodes_used += count * f->rule_sizes[rule], count = left;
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

// The posterior of independent Gaussian processes, with one query point in each vector lane:
//
//     mean = k' weights,   variance = signal - |M k|^2,
//
// where k is the kernel between the query and the data. factor.h keeps the weights and M.
#include "factor.h"

enum { BATCHES = 48 / LANES };  // of query points, for which the factor is read only once

struct query {
  const struct gp *gp;
  int count, variables;
  const double *projection;        // FEATURES x variables
  const double *points, *anchors;  // count x variables
  int rules;                       // tried in turn until one meets `tolerance`; 0 for the Jacobians
  const int *rule_sizes;
  const double *positions, *shares;  // of all rules, end to end
  double tolerance;
  int with_variance;
  double *memory;                  // of `query_doubles`
  double *values, *variances;      // count x outputs
  double *jacobians;               // count x outputs x variables
};

int query_doubles(int capacity) { return (capacity * BATCHES + 1) * LANES; }

static void gather_features(const struct query *q, const double *rows, int first, vec *features) {
  vec variables[q->variables];
  gather(variables, rows, q->variables, first, q->count);
  for (int f = 0; f < FEATURES; f++) {
    features[f] = splat(0);
    for (int v = 0; v < q->variables; v++)
      features[f] += q->projection[f * q->variables + v] * variables[v];
  }
}

// The mean at `at` and its gradient, in scaled features. Any `column` gets k / signal.
static vec mean_and_gradient(const struct output *o, const vec *at, vec *gradient, vec *column) {
  vec mean = splat(0), sums[FEATURES] = {{0}};
  for (int j = 0; j < o->count; j++) {
    vec offset[FEATURES], squared = splat(0);
    UNROLLED(f, FEATURES) offset[f] = scaled(o, f)[j] - at[f], squared += offset[f] * offset[f];
    const vec closeness = bell(squared), term = AT(o->weights, j) * closeness;
    if (column) column[j] = closeness;
    mean += term;
    UNROLLED(f, FEATURES) sums[f] += term * offset[f];
  }
  UNROLLED(f, FEATURES) gradient[f] = o->signal * sums[f];
  return o->signal * mean;
}

// The gradient's mean along `path`, by the nodes from `first` to before `end`. If `at_start` is
// given, it gets the GP's mean at `from`.
static void integrate_gradient(const struct query *q, const struct output *o, const vec *from,
                               const vec *path, int first, int end, vec *gradient, vec *at_start) {
  vec sums[FEATURES] = {{0}}, length = splat(0), moment = length, mean = length;
  UNROLLED(f, FEATURES) length += path[f] * path[f];
  for (int j = 0; j < o->count; j++) {
    // The squared distance from point j is a parabola in the position along the line.
    vec offset[FEATURES], start = splat(0), slope = start, mass = start;
    UNROLLED(f, FEATURES) {
      offset[f] = scaled(o, f)[j] - from[f];
      start += offset[f] * offset[f], slope += offset[f] * path[f];
    }
    const double weight = AT(o->weights, j);
    if (at_start) mean += weight * bell(start);
    for (int node = first; node < end; node++) {
      const double position = q->positions[node];
      const vec squared = start + position * (position * length - 2 * slope);
      const vec share = weight * q->shares[node] * bell(squared);
      mass += share, moment += position * share;
    }
    UNROLLED(f, FEATURES) sums[f] += mass * offset[f];
  }
  UNROLLED(f, FEATURES) gradient[f] = o->signal * (sums[f] - path[f] * moment);
  if (at_start) *at_start = o->signal * mean;
}

// Replaces the gradient at `to` by its mean from `from`. A line of no length keeps it exactly.
static void embed(const struct query *q, const struct output *o, const vec *from, const vec *to,
                  vec mean, vec *gradient) {
  vec path[FEATURES], integral[FEATURES], at_start = splat(0);
  mask moved = {0};
  for (int f = 0; f < FEATURES; f++) path[f] = to[f] - from[f], moved |= path[f] != 0.0;
  for (int rule = 0, node = 0; rule < q->rules; node += q->rule_sizes[rule++]) {
    integrate_gradient(q, o, from, path, node, node + q->rule_sizes[rule], integral,
                       rule == 0 && q->rules > 1 ? &at_start : NULL);
    vec error = at_start - mean;
    for (int f = 0; f < FEATURES; f++) error += integral[f] * path[f];
    if (lane_sum(truth(magnitude(error) <= q->tolerance)) == LANES) break;
  }
  for (int f = 0; f < FEATURES; f++) gradient[f] = choose(moved, integral[f], gradient[f]);
}

static void predict_mean(const struct query *q, const struct output *o, int w, int first,
                         const vec *point, const vec *anchor, vec *column) {
  vec at[FEATURES], from[FEATURES], gradient[FEATURES], jacobian[q->variables];
  for (int f = 0; f < FEATURES; f++) at[f] = point[f] * o->per_length[f];
  const vec mean = mean_and_gradient(o, at, gradient, column);
  if (q->rules) {
    for (int f = 0; f < FEATURES; f++) from[f] = anchor[f] * o->per_length[f];
    embed(q, o, from, at, mean, gradient);
  }
  for (int v = 0; v < q->variables; v++) {
    jacobian[v] = splat(0);
    UNROLLED(f, FEATURES)
      jacobian[v] += o->per_length[f] * q->projection[f * q->variables + v] * gradient[f];
  }
  for (int lane = 0; lane < LANES && first + lane < q->count; lane++) {
    const long entry = (long)(first + lane) * q->gp->outputs + w;
    q->values[entry] = mean[lane];
    for (int v = 0; v < q->variables; v++)
      q->jacobians[entry * q->variables + v] = jacobian[v][lane];
  }
}

// Adds to the norms of `batches` columns what the LANES rows of M from `first` on give. The sums
// fill the vector registers, so that each number that is loaded serves several products.
INLINE void add_tile(const struct output *o, int first, const vec *columns, int batches,
                     vec *norms) {
  const double *rows = (const double *)(o->factor + row_start(first));
  const int stride = first + LANES, end = stride < o->count ? stride : o->count;
  vec sums[LANES][3] = {{{0}}};
  for (int m = 0; m < end; m++) {
    __builtin_prefetch(rows + LANES * (stride + m), 0, 2);  // the next tile's rows
    UNROLLED(r, LANES) UNROLLED(b, batches)
      sums[r][b] += rows[r * stride + m] * columns[b * o->count + m];
  }
  UNROLLED(r, LANES) UNROLLED(b, batches) if (first + r < end) norms[b] += sums[r][b] * sums[r][b];
}

static void predict_variances(const struct query *q, const struct output *o, int w, int first,
                              int batches, const vec *columns) {
  vec norms[BATCHES] = {{0}};
  for (int row = 0; row < o->count; row += LANES)
    for (int b = 0; b < batches; b += 3) {
      if (batches - b >= 3) add_tile(o, row, columns + b * o->count, 3, norms + b);
      else if (batches - b == 2) add_tile(o, row, columns + b * o->count, 2, norms + b);
      else add_tile(o, row, columns + b * o->count, 1, norms + b);
    }
  for (int i = 0; i < batches * LANES && first + i < q->count; i++) {
    const double variance = o->signal - o->signal * o->signal * AT(norms, i);
    q->variances[(long)(first + i) * q->gp->outputs + w] = variance < 0 ? 0 : variance;
  }
}

void predict(const struct query *q) {
  vec points[BATCHES][FEATURES], anchors[BATCHES][FEATURES], *columns = aligned(q->memory);
  for (int first = 0; first < q->count; first += BATCHES * LANES) {
    int batches = 0;
    for (; batches < BATCHES && first + batches * LANES < q->count; batches++) {
      gather_features(q, q->points, first + batches * LANES, points[batches]);
      if (q->rules) gather_features(q, q->anchors, first + batches * LANES, anchors[batches]);
    }
    for (int w = q->gp->outputs - 1; w >= 0; w--) {  // an update leaves the last in the cache
      const struct output o = output(q->gp, w);
      for (int b = 0; b < batches; b++)
        predict_mean(q, &o, w, first + b * LANES, points[b], anchors[b],
                     q->with_variance ? columns + b * o.count : NULL);
      if (q->with_variance) predict_variances(q, &o, w, first, batches, columns);
    }
  }
}

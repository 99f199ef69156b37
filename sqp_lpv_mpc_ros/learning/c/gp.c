// The posterior of independent Gaussian processes, with one query point in each vector lane.
//
// `fit` always starts afresh. The posterior then depends on the data alone, not on the order of
// past updates, so rounding errors do not build up and a replay is exact.
#include "vector.h"

struct gp {
  int outputs, features, capacity, count;
  const double *inputs, *targets;  // capacity x features, capacity x outputs
  const double *length_scales, *signal_variances, *noise_variances;
  double *scaled;                  // outputs x capacity x features: inputs over length scales
  double *factors;                 // outputs x capacity x capacity: Cholesky, diagonal inverted
  double *weights;                 // outputs x capacity: (K + noise)^-1 targets
  double *redundancies;            // capacity
};

struct query {
  const struct gp *gp;
  int count, variables;
  const double *projection;        // features x variables
  const double *points, *anchors;  // count x variables
  int nodes;                       // 0 for the Jacobians at the points
  const double *positions, *shares;
  int with_variance;
  double *values, *variances;      // count x outputs
  double *jacobians;               // count x outputs x variables
};

// One output's part of a `struct gp`.
struct output {
  int features, count, stride;
  const double *length_scales;
  double signal, noise, *scaled, *factor, *weights;
};

static struct output output(const struct gp *gp, int w) {
  const int n = gp->capacity, nf = gp->features;
  return (struct output){nf, gp->count, n, gp->length_scales + w * nf,
                         gp->signal_variances[w], gp->noise_variances[w],
                         gp->scaled + w * n * nf, gp->factors + w * n * n, gp->weights + w * n};
}

// exp(-squared / 2), cut off far out, where exp and its products would crawl through denormals.
INLINE vec bell(vec squared) {
  const mask far = squared > 200.0;
  return keep(~far, v_exp(-0.5 * keep(~far, squared)));
}

INLINE vec kernel(const struct output *o, const vec *at, int j) {
  vec squared = splat(0);
  for (int f = 0; f < o->features; f++) {
    const vec offset = at[f] - o->scaled[j * o->features + f];
    squared += offset * offset;
  }
  return o->signal * bell(squared);
}

// The sum of row[m] solved[m] for m from `first` to before `end`.
INLINE vec weighted_sum(const double *row, const vec *solved, int first, int end) {
  vec a = splat(0), b = a, c = a, d = a;
  int m = first;
  for (; m + 4 <= end; m += 4) {
    a += row[m] * solved[m], b += row[m + 1] * solved[m + 1];
    c += row[m + 2] * solved[m + 2], d += row[m + 3] * solved[m + 3];
  }
  for (; m < end; m++) a += row[m] * solved[m];
  return (a + b) + (c + d);
}

// |L^-1 column|^2, for a column that is zero before `first`. Overwrites the column.
static vec whitened_norm(const struct output *o, vec *column, int first) {
  vec norm = splat(0);
  for (int j = first; j < o->count; j++) {
    const double *row = o->factor + j * o->stride;
    column[j] = (column[j] - weighted_sum(row, column, first, j)) * row[j];
    norm += column[j] * column[j];
  }
  return norm;
}

// Cholesky's method, with one row of the factor in each lane.
static void factorise(const struct output *o) {
  vec at[o->features], rows[o->count + 1];
  for (int first = 0; first < o->count; first += LANES) {
    gather(at, o->scaled, o->features, first, o->count);
    for (int j = 0; j < first + LANES && j < o->count; j++) {
      double *row = o->factor + j * o->stride;
      const int lane = j - first;
      for (int m = 0; lane >= 0 && m < j; m++) row[m] = rows[m][lane];
      const vec rest = kernel(o, at, j) - weighted_sum(row, rows, 0, j);
      // What is left of the diagonal is a variance, so only rounding can make it negative.
      if (lane >= 0) row[j] = 1 / sqrt(fmax(rest[lane], 0) + o->noise);
      rows[j] = rest * row[j];
    }
  }
}

void fit(const struct gp *gp) {
  for (int w = 0; w < gp->outputs; w++) {
    const struct output o = output(gp, w);
    for (int j = 0; j < o.count; j++)
      for (int f = 0; f < o.features; f++)
        o.scaled[j * o.features + f] = gp->inputs[j * o.features + f] / o.length_scales[f];
    factorise(&o);
    for (int j = 0; j < o.count; j++) {
      const double *row = o.factor + j * o.stride;
      double rest = gp->targets[j * gp->outputs + w];
      for (int m = 0; m < j; m++) rest -= row[m] * o.weights[m];
      o.weights[j] = rest * row[j];
    }
    for (int j = o.count - 1; j >= 0; j--) {
      const double *row = o.factor + j * o.stride, weight = o.weights[j] *= row[j];
      for (int m = 0; m < j; m++) o.weights[m] -= row[m] * weight;
    }
  }
}

// For each point, exp(-2 x the information that it adds to all the others): 1 if it adds none.
void rate_points(const struct gp *gp) {
  vec column[gp->count + 1];
  for (int first = 0; first < gp->count; first += LANES) {
    vec product = splat(1);
    for (int w = 0; w < gp->outputs; w++) {
      const struct output o = output(gp, w);
      for (int j = first; j < o.count; j++) column[j] = splat(0);
      for (int j = first; j < o.count && j < first + LANES; j++) column[j][j - first] = 1;
      product *= o.noise * whitened_norm(&o, column, first);
    }
    for (int j = first; j < gp->count && j < first + LANES; j++)
      gp->redundancies[j] = product[j - first];
  }
}

static void gather_features(const struct query *q, const double *rows, int first, vec *features) {
  vec variables[q->variables];
  gather(variables, rows, q->variables, first, q->count);
  for (int f = 0; f < q->gp->features; f++)
    features[f] = weighted_sum(q->projection + f * q->variables, variables, 0, q->variables);
}

// Replaces the mean's gradient at `to`, in scaled features, by its average from `from` to `to`.
// A line of no length keeps it exactly.
static void integrate_gradient(const struct query *q, const struct output *o, const vec *from,
                               const vec *to, vec *gradient) {
  vec path[o->features], offset[o->features], length = splat(0);
  for (int f = 0; f < o->features; f++) path[f] = to[f] - from[f], length += path[f] * path[f];
  const mask moved = length != 0.0;
  for (int f = 0; f < o->features; f++) gradient[f] = keep(~moved, gradient[f]);
  for (int j = 0; j < o->count; j++) {
    // The squared distance from point j is a parabola in the position along the line.
    vec start = splat(0), slope = start, mass = start, moment = start;
    for (int f = 0; f < o->features; f++) {
      offset[f] = from[f] - o->scaled[j * o->features + f];
      start += offset[f] * offset[f], slope += 2 * offset[f] * path[f];
    }
    for (int node = 0; node < q->nodes; node++) {
      const double position = q->positions[node];
      const vec share = q->shares[node] * bell(start + position * (slope + position * length));
      mass += share, moment += position * share;
    }
    const vec weight = keep(moved, splat(o->signal * o->weights[j]));
    for (int f = 0; f < o->features; f++)
      gradient[f] -= weight * (offset[f] * mass + path[f] * moment);
  }
}

static void predict_output(const struct query *q, int w, int first, const vec *point,
                           const vec *anchor) {
  const struct output o = output(q->gp, w);
  vec at[o.features], from[o.features], gradient[o.features], column[o.count + 1], mean = splat(0);
  for (int f = 0; f < o.features; f++) at[f] = point[f] / o.length_scales[f], gradient[f] = mean;
  for (int j = 0; j < o.count; j++) {
    const vec term = o.weights[j] * (column[j] = kernel(&o, at, j));
    mean += term;
    for (int f = 0; f < o.features; f++)
      gradient[f] += term * (o.scaled[j * o.features + f] - at[f]);
  }
  if (q->nodes) {
    for (int f = 0; f < o.features; f++) from[f] = anchor[f] / o.length_scales[f];
    integrate_gradient(q, &o, from, at, gradient);
  }
  const vec variance = q->with_variance ? o.signal - whitened_norm(&o, column, 0) : splat(0);
  vec jacobian[q->variables];
  for (int v = 0; v < q->variables; v++) jacobian[v] = splat(0);
  for (int f = 0; f < o.features; f++) {
    const vec slope = gradient[f] / o.length_scales[f];
    for (int v = 0; v < q->variables; v++)
      jacobian[v] += slope * q->projection[f * q->variables + v];
  }
  for (int lane = 0; lane < LANES && first + lane < q->count; lane++) {
    const long entry = (long)(first + lane) * q->gp->outputs + w;
    q->values[entry] = mean[lane];
    if (q->with_variance) q->variances[entry] = variance[lane] < 0 ? 0 : variance[lane];
    for (int v = 0; v < q->variables; v++)
      q->jacobians[entry * q->variables + v] = jacobian[v][lane];
  }
}

void predict(const struct query *q) {
  vec point[q->gp->features], anchor[q->gp->features];
  for (int first = 0; first < q->count; first += LANES) {
    gather_features(q, q->points, first, point);
    if (q->nodes) gather_features(q, q->anchors, first, anchor);
    for (int w = 0; w < q->gp->outputs; w++) predict_output(q, w, first, point, anchor);
  }
}

// Keeps M = L^-1, the inverse of the Cholesky factor of K + noise, as points come and go.
//
// Row j of M depends only on the points up to j. With k, the kernel between j and those before it,
//
//     row j = (-k' M' M, 1) / sqrt(signal + noise - |M k|^2).
//
// A point leaves by Givens rotations that empty its column. Both steps take count^2 operations.
// Each update also computes two more rows afresh, in a sweep from the first to the last. So
// rounding errors cannot build up, and the bits depend on no update before the last whole sweep.
#pragma once
#include <string.h>

#include "kernel.h"

// The kernel between the scaled features `at` and each of the first `count` points, then zeros.
static void kernel_column(const struct output *o, const double *at, int count, vec *column) {
  for (int v = 0; v < o->width; v++) {
    column[v] = splat(0);
    if (v * LANES >= count) continue;
    vec squared = splat(0);
    UNROLLED(f, FEATURES) {
      const vec offset = at[f] - o->scaled[f * o->width + v];
      squared += offset * offset;
    }
    column[v] = keep(between(v, 0, count), o->signal * bell(squared));
  }
}

static void own_column(const struct output *o, int j, vec *column) {
  double at[FEATURES];
  for (int f = 0; f < FEATURES; f++) at[f] = scaled(o, f)[j];
  kernel_column(o, at, j, column);
}

// For two columns c, sums of M' M c and of |M c|^2 over some rows; and the diagonal of M' M.
struct products {
  vec *columns[2], *sums[2], *diagonal;
  double norms[2];
};

// Takes `rows` rows of `width` vectors at once, which spares most loads and stores.
INLINE void multiply_rows(struct products *p, const vec *row, int width, int rows) {
  vec dots[2][4] = {{{0}}};
  for (int v = 0; v < width; v++)
    UNROLLED(r, rows) UNROLLED(c, 2) dots[c][r] += row[r * width + v] * p->columns[c][v];
  double factors[2][4];
  UNROLLED(r, rows) UNROLLED(c, 2) {
    factors[c][r] = lane_sum(dots[c][r]);
    p->norms[c] += factors[c][r] * factors[c][r];
  }
  vec *restrict first = p->sums[0], *restrict second = p->sums[1], *restrict diagonal = p->diagonal;
  for (int v = 0; v < width; v++) {
    vec a = first[v], b = second[v], squares = diagonal[v];
    UNROLLED(r, rows) {
      const vec entries = row[r * width + v];
      __builtin_prefetch(row + (width + v) * rows + r);  // the next rows
      a += factors[0][r] * entries, b += factors[1][r] * entries, squares += entries * entries;
    }
    first[v] = a, second[v] = b, diagonal[v] = squares;
  }
}

static void multiply(const struct output *o, struct products *p, int first, int end) {
  enum { ROWS = LANES < 4 ? LANES : 4 };
  for (int j = first; j < end;) {
    const int together = j % ROWS == 0 && j + ROWS <= end;
    if (together) multiply_rows(p, o->factor + row_start(j), VECTORS(j + 1), ROWS);
    else multiply_rows(p, o->factor + row_start(j), VECTORS(j + 1), 1);
    j += together ? ROWS : 1;
  }
}

// `scratch` has five times `width` vectors.
static struct products products_in(vec *scratch, int width) {
  memset(scratch, 0, sizeof(vec) * 5 * width);
  return (struct products){{scratch, scratch + width},
                           {scratch + 2 * width, scratch + 3 * width}, scratch + 4 * width};
}

static void write_factor_row(const struct output *o, int j, const vec *sum, double norm) {
  // What is left of the signal is a variance, so only rounding can make it negative.
  const double inverse = 1 / sqrt(fmax(o->signal - norm, 0) + o->noise);
  vec *row = o->factor + row_start(j);
  for (int v = 0; v < VECTORS(j + 1); v++) row[v] = -inverse * sum[v];
  AT(row, j) = inverse;
}

// Computes row j from those before it, and likewise the next one if that is before `end`.
static void refresh_rows(const struct output *o, int j, int end) {
  vec scratch[5 * o->width];
  struct products p = products_in(scratch, o->width);
  for (int c = 0; c < 2 && j + c < end; c++) own_column(o, j + c, p.columns[c]);
  for (int c = 0; c < 2 && j + c < end; c++) {
    multiply(o, &p, c ? j : 0, j + c);
    write_factor_row(o, j + c, p.sums[c], p.norms[c]);
  }
}

// Computes the last row and the weights. Multiplies each point's `redundancy` by
// noise (K + noise)^-1_jj, which is exp(-2 x the information that it adds). Returns |M k|^2.
static double finish(const struct gp *gp, const struct output *o, int w, vec *redundancy) {
  const int last = o->count - 1;
  vec scratch[5 * o->width];
  struct products p = products_in(scratch, o->width);
  own_column(o, last, p.columns[0]);
  for (int j = 0; j <= last; j++) AT(p.columns[1], j) = gp->targets[j * gp->outputs + w];
  multiply(o, &p, 0, last);
  const double norm = p.norms[0];
  write_factor_row(o, last, p.sums[0], norm);
  multiply(o, &p, last, last + 1);
  for (int v = 0; v < o->width; v++)
    o->weights[v] = p.sums[1][v], redundancy[v] *= o->noise * p.diagonal[v];
  return norm;
}

// Vector `v` of a row that loses column `gone`, and has `count` entries afterwards.
INLINE vec without(const vec *row, int v, int gone, int count) {
  if ((v + 1) * LANES <= gone) return row[v];
  const vec later = *(const loose_vec *)((const double *)(row + v) + 1);
  if (v * LANES >= gone && (v + 1) * LANES <= count) return later;
  return keep(between(v, 0, count), choose(between(v, 0, gone), row[v], later));
}

// Takes point `gone` out of the factor. Returns what that takes from |M column|^2.
static double remove_point(const struct output *o, int gone, const vec *column) {
  vec carried[o->width];  // the point's row, which each rotation mixes with the next
  const vec *row = o->factor + row_start(gone);
  for (int v = 0; v < o->width; v++)
    carried[v] = v < VECTORS(gone) ? without(row, v, gone, gone) : splat(0);
  double pivot = AT(row, gone), squared = pivot * pivot;
  for (int j = gone + 1; j < o->count; j++) {
    row = o->factor + row_start(j);
    vec *restrict to = o->factor + row_start(j - 1);
    const double entry = AT(row, gone), length = sqrt(squared += entry * entry);
    const double inverse = 1 / length, cosine = pivot * inverse, sine = entry * inverse;
    for (int v = 0; v < VECTORS(j); v++) {
      __builtin_prefetch(row + VECTORS(j) + v, 1, 2);
      const vec entries = without(row, v, gone, j), other = carried[v];
      to[v] = cosine * entries - sine * other, carried[v] = cosine * other + sine * entries;
    }
    pivot = length;
  }
  vec sum = splat(0);
  for (int v = 0; v < VECTORS(o->count - 1); v++)
    sum += carried[v] * without(column, v, gone, o->count - 1);
  const double lost = lane_sum(sum) + pivot * AT(column, gone);
  return lost * lost;
}

static void remove_row(double *table, int width, int gone, int count) {
  memmove(table + gone * width, table + (gone + 1) * width, 8 * width * (count - gone - 1));
}

static void choose_least_informative(struct gp *gp, const vec *redundancy) {
  gp->least_informative = 0;
  for (int j = 1; j < gp->count; j++)
    if (AT(redundancy, j) > AT(redundancy, gp->least_informative)) gp->least_informative = j;
}

// Computes everything afresh from the data, of which there is some.
void fit(struct gp *gp) {
  vec redundancy[VECTORS(gp->capacity)];
  for (int v = 0; v < VECTORS(gp->capacity); v++) redundancy[v] = splat(1);
  for (int w = 0; w < gp->outputs; w++) {
    const struct output o = output(gp, w);
    for (int j = 0; j < o.count; j++)
      for (int f = 0; f < FEATURES; f++)
        scaled(&o, f)[j] = gp->inputs[j * FEATURES + f] * o.per_length[f];
    for (int j = 0; j < o.count - 1; j += 2) refresh_rows(&o, j, o.count - 1);
    finish(gp, &o, w, redundancy);
  }
  gp->refreshed = 0;
  choose_least_informative(gp, redundancy);
}

// Predicts `sample`, and then adds it, after taking out point `gone` unless that is -1.
// Returns whether this ended a sweep.
int update(struct gp *gp, int gone) {
  const int before = gp->count, last = before - (gone >= 0), width = VECTORS(gp->capacity);
  if (gone >= 0) {
    remove_row(gp->inputs, FEATURES, gone, before);
    remove_row(gp->targets, gp->outputs, gone, before);
    gp->refreshed -= gone < gp->refreshed;
  }
  memcpy(gp->inputs + last * FEATURES, gp->sample, 8 * FEATURES);
  memcpy(gp->targets + last * gp->outputs, gp->sample + FEATURES, 8 * gp->outputs);
  vec redundancy[width], column[width + 1];
  for (int v = 0; v < width; v++) redundancy[v] = splat(1);
  column[width] = splat(0);
  for (int w = 0; w < gp->outputs; w++) {  // one at a time, so that its factor stays in the cache
    struct output o = output(gp, w);
    double at[FEATURES], norm = 0;
    vec mean = splat(0);
    for (int f = 0; f < FEATURES; f++) at[f] = gp->sample[f] * o.per_length[f];
    kernel_column(&o, at, before, column);
    for (int v = 0; v < VECTORS(before); v++) mean += o.weights[v] * column[v];
    if (gone >= 0) norm = remove_point(&o, gone, column);
    for (int f = 0; f < FEATURES; f++) {
      if (gone >= 0) remove_row(scaled(&o, f), 1, gone, before);
      scaled(&o, f)[last] = at[f];
    }
    o.count = last + 1;
    refresh_rows(&o, gp->refreshed, last);
    norm += finish(gp, &o, w, redundancy);
    gp->prediction[w] = lane_sum(mean), gp->prediction[gp->outputs + w] = fmax(o.signal - norm, 0);
  }
  gp->count = last + 1;
  choose_least_informative(gp, redundancy);
  gp->refreshed = gp->refreshed + 2 < last ? gp->refreshed + 2 : 0;
  return gp->refreshed == 0;
}

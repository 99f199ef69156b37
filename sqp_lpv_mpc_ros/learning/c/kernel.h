// The data of independent Gaussian processes, and their kernel. The compiler is given FEATURES.
#pragma once
#include "short_rows.h"

struct gp {
  int outputs, capacity, count;
  int refreshed;                   // rows of the factors that this sweep has computed afresh
  int least_informative;           // out: the point that adds least to all the others
  double *inputs, *targets;        // capacity x FEATURES, capacity x outputs
  const double *length_scales, *signal_variances, *noise_variances;
  double *memory;                  // zeroed, of `memory_doubles`
  const double *sample;            // for `update`: the features, then the targets
  double *prediction;              // out of `update`: the means, then the variances
};

// One output's part of a `struct gp`. Vectors run along the points.
struct output {
  int count, width;                // `width` vectors hold a number for each point
  double signal, noise, per_length[FEATURES];
  vec *scaled;                     // FEATURES x width: inputs over length scales
  vec *weights;                    // (K + noise)^-1 targets
  vec *factor;                     // M, lower triangular, with M' M = (K + noise)^-1
};

// Row j of a factor has VECTORS(j + 1) vectors, with zeros after the diagonal.
INLINE size_t row_start(size_t j) {
  return (j / LANES + 1) * (j / LANES * LANES / 2 + j % LANES);
}

INLINE size_t output_vectors(int capacity) {
  return (FEATURES + 1) * VECTORS(capacity) + row_start(VECTORS(capacity) * LANES) + 1;
}

int memory_doubles(int outputs, int capacity) {
  return (outputs * output_vectors(capacity) + 1) * LANES;
}

static struct output output(const struct gp *gp, int w) {
  struct output o = {gp->count, VECTORS(gp->capacity), gp->signal_variances[w],
                     gp->noise_variances[w]};
  for (int f = 0; f < FEATURES; f++) o.per_length[f] = 1 / gp->length_scales[w * FEATURES + f];
  o.scaled = (vec *)aligned(gp->memory) + w * output_vectors(gp->capacity);
  o.weights = o.scaled + FEATURES * o.width;
  o.factor = o.weights + o.width;
  return o;
}

INLINE double *scaled(const struct output *o, int f) {
  return (double *)(o->scaled + f * o->width);
}

// exp(-squared / 2), cut off far out, where it and its products would crawl through denormals.
// It is 2^whole 2^rest with |rest| <= 1/2, and the latter's Taylor series is good to 2e-16.
INLINE vec bell(vec squared) {
  static const double terms[] = {
      1.0, 0.6931471805599453, 0.24022650695910072, 0.05550410866482158, 0.009618129107628477,
      0.0013333558146428443, 0.0001540353039338161, 1.5252733804059841e-05, 1.321548679014431e-06,
      1.01780860092397e-07, 7.054911620801123e-09, 4.4455382718708116e-10, 2.5678435993488206e-11};
  // Adding this rounds to a whole number, and leaves that plus the exponent's bias in the low bits.
  const double rounder = 0x1.8p52 + 1023;
  const vec power = squared * (-0.5 * M_LOG2E), rounded = power + rounder;
  const vec rest = power - (rounded - rounder);
  typedef unsigned long long bits __attribute__((vector_size(8 * LANES)));
  return keep(~(squared > 200.0), polynomial(rest, terms, 13) * (vec)((bits)rounded << 52));
}

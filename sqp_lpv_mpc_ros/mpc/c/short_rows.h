// Rows of a size that the compiler knows, held in vector registers. Spare lanes are zero.
#pragma once
#include <stddef.h>

#include "vector.h"

#define VECTORS(size) (((size) + LANES - 1) / LANES)
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define AT(vectors, i) ((double *)(vectors))[i]

typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

// The first place in `memory` at which a vector may lie. The memory has one vector to spare.
INLINE void *aligned(double *memory) { return memory + -(size_t)memory / 8 % LANES; }

// Vector `v` of `size` numbers. Nothing beyond them is read.
INLINE vec read_part(const double *row, int v, int size) {
  const double *from = row + v * LANES;
  const int count = size - v * LANES;
  if (count >= LANES) return *(const loose_vec *)from;
#if LANES == 8 && !defined(__clang__) && !defined(__SANITIZE_ADDRESS__)
  return __builtin_ia32_loadupd512_mask(from, (vec){0}, (1 << count) - 1);
#else
  vec part = {0};
  UNROLLED(lane, count) part[lane] = from[lane];
  return part;
#endif
}

INLINE void read_row(vec *restrict to, const double *row, int size) {
  UNROLLED(v, VECTORS(size)) to[v] = read_part(row, v, size);
}

INLINE void write_row(double *restrict row, const vec *from, int size) {
  UNROLLED(v, size / LANES) *(loose_vec *)(row + v * LANES) = from[v];
  __builtin_memcpy(row + size / LANES * LANES, from + size / LANES, size % LANES * 8);
}

// to += factor * row
INLINE void add_row(vec *restrict to, double factor, const double *row, int size) {
  UNROLLED(v, VECTORS(size)) to[v] += factor * read_part(row, v, size);
}

// The lanes of vector `v` whose index lies from `first` to before `end`.
INLINE mask between(int v, int first, int end) {
  const mask index = LANE_INDICES + v * LANES;
  return (index >= first) & (index < end);
}

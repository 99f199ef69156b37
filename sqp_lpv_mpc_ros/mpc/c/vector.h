// A vector of doubles with one stage in each lane, and the functions that models use on it.
#pragma once
#include <math.h>

#if defined(__AVX512F__)
#define LANES 8
#define LANE_INDICES (mask){0, 1, 2, 3, 4, 5, 6, 7}
#define MVEC(arguments, name) _ZGVeN8##arguments##_##name
#elif defined(__AVX2__)
#define LANES 4
#define LANE_INDICES (mask){0, 1, 2, 3}
#define MVEC(arguments, name) _ZGVdN4##arguments##_##name
#else
#define LANES 2
#define LANE_INDICES (mask){0, 1}
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define INLINE static inline __attribute__((always_inline, unused))

INLINE vec splat(double value) { return value - (vec){0}; }
INLINE vec keep(mask where, vec value) { return (vec)(where & (mask)value); }
INLINE vec truth(mask where) { return keep(where, splat(1.0)); }
INLINE vec magnitude(vec a) { return keep(~(mask)splat(-0.0), a); }

INLINE vec choose(mask where, vec yes, vec no) {
  return (vec)((where & (mask)yes) | (~where & (mask)no));
}

// The second, if either is NaN.
INLINE vec larger(vec a, vec b) {
#if LANES > 2
  __asm__("vmaxpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
  return a;
#else
  return choose(a > b, a, b);
#endif
}

INLINE double lane_sum(vec a) {
#if LANES == 8
  a += (vec){a[4], a[5], a[6], a[7], a[0], a[1], a[2], a[3]};
  a += (vec){a[2], a[3], a[0], a[1], a[6], a[7], a[4], a[5]};
#elif LANES == 4
  a += (vec){a[2], a[3], a[0], a[1]};
#endif
  return a[0] + a[1];
}

INLINE double lane_max(vec a) {
  double most = a[0];
  for (int lane = 1; lane < LANES; lane++) most = a[lane] > most ? a[lane] : most;
  return most;
}

// The even and odd terms are summed apart, which halves the latency.
INLINE vec polynomial(vec z, const double *terms, int count) {
  vec sums[2];
#pragma GCC unroll 16
  for (int i = count - 1; i >= 0; i--)
    sums[i % 2] = i >= count - 2 ? splat(terms[i]) : sums[i % 2] * (z * z) + terms[i];
  return sums[0] + z * sums[1];
}

#define BY_LANE(name)                                                                              \
  INLINE vec v_##name(vec a) {                                                                     \
    for (int lane = 0; lane < LANES; lane++) a[lane] = name(a[lane]);                              \
    return a;                                                                                      \
  }
#define BY_LANE2(name)                                                                             \
  INLINE vec v_##name(vec a, vec b) {                                                              \
    for (int lane = 0; lane < LANES; lane++) a[lane] = name(a[lane], b[lane]);                     \
    return a;                                                                                      \
  }

// glibc's libmvec has had vector forms of all of these since 2.35.
#if defined(MVEC) && defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235
#define AT_ONCE(name)                                                                              \
  __attribute__((const)) vec MVEC(v, name)(vec);                                                   \
  INLINE vec v_##name(vec a) { return MVEC(v, name)(a); }
#define AT_ONCE2(name)                                                                             \
  __attribute__((const)) vec MVEC(vv, name)(vec, vec);                                             \
  INLINE vec v_##name(vec a, vec b) { return MVEC(vv, name)(a, b); }
#else
#define AT_ONCE BY_LANE
#define AT_ONCE2 BY_LANE2
#endif

#if LANES > 2
// Two instructions by name, since reading immintrin.h takes longer than compiling a small model.
INLINE vec v_sqrt(vec a) {
  __asm__("vsqrtpd %1, %0" : "=v"(a) : "v"(a));
  return a;
}
// from - a b, rounded once.
INLINE vec less_product(vec from, vec a, vec b) {
  __asm__("vfnmadd231pd %2, %1, %0" : "+v"(from) : "v"(a), "v"(b));
  return from;
}
#include "trigonometry.h"
#else
BY_LANE(sqrt) BY_LANE(sin) BY_LANE(cos) BY_LANE(atan)
#endif

AT_ONCE(tan) AT_ONCE(asin) AT_ONCE(acos)
AT_ONCE(sinh) AT_ONCE(cosh) AT_ONCE(tanh) AT_ONCE(asinh) AT_ONCE(acosh) AT_ONCE(atanh)
AT_ONCE(exp) AT_ONCE(expm1) AT_ONCE(log) AT_ONCE(log1p) AT_ONCE(erf)
AT_ONCE2(pow) AT_ONCE2(atan2) AT_ONCE2(hypot)
BY_LANE(fabs) BY_LANE(floor) BY_LANE(ceil)
BY_LANE2(fmin) BY_LANE2(fmax) BY_LANE2(fmod) BY_LANE2(remainder) BY_LANE2(copysign)

// Reads `width` columns of the rows from `first` on. Spare lanes repeat the last of `count` rows.
INLINE void gather(vec *to, const double *rows, int width, int first, int count) {
  for (int lane = 0; lane < LANES; lane++) {
    const double *row = rows + width * (first + lane < count ? first + lane : count - 1);
    for (int column = 0; column < width; column++) to[column][lane] = row[column];
  }
}

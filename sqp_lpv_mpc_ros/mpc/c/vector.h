// A vector of doubles with one stage in each lane, and the functions that models use on it.
#pragma once
#include <math.h>

#if defined(__AVX512F__)
#define LANES 8
#define MVEC(arguments, name) _ZGVeN8##arguments##_##name
#elif defined(__AVX2__)
#define LANES 4
#define MVEC(arguments, name) _ZGVdN4##arguments##_##name
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define INLINE static inline __attribute__((always_inline, unused))

INLINE vec splat(double value) { return value - (vec){0}; }
INLINE vec keep(mask where, vec value) { return (vec)(where & (mask)value); }
INLINE vec truth(mask where) { return keep(where, splat(1.0)); }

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

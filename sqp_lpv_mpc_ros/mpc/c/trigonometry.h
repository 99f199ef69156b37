// sin, cos and atan that inline, for vector.h. They are good to 1e-15 for |angle| < 1e12.
//
// A call to libmvec spills every vector register, and sin and cos cannot share their work.
#pragma once

// sin(angle + quarters pi/2), from Taylor series on [-pi/4, pi/4].
INLINE vec turned_sine(vec angle, int quarters) {
  static const double sine[] = {-1 / 6.0,        1 / 120.0,        -1 / 5040.0, 1 / 362880.0,
                                -1 / 39916800.0, 1 / 6227020800.0, -1 / 1307674368000.0};
  static const double cosine[] = {-1 / 2.0,           1 / 24.0,           -1 / 720.0,
                                  1 / 40320.0,        -1 / 3628800.0,     1 / 479001600.0,
                                  -1 / 87178291200.0, 1 / 20922789888000.0};
  // Adding this rounds to a whole number, and leaves it in the lowest bits.
  const double rounder = 0x1.8p52;
  const double quarter = 1.5707963267948966, quarter_rest = 6.123233995736766e-17;
  const vec rounded = angle * M_2_PI + rounder, whole = rounded - rounder;
  const vec rest =
      less_product(less_product(angle, whole, splat(quarter)), whole, splat(quarter_rest));
  const vec z = rest * rest;
  const mask quadrant = (mask)rounded + quarters;
  const vec size = choose((quadrant & 1) != 0, 1.0 + z * polynomial(z, cosine, 8),
                          rest + rest * z * polynomial(z, sine, 7));
  return (vec)((mask)size ^ (quadrant & 2) << 62);
}

INLINE vec v_sin(vec angle) { return turned_sine(angle, 0); }
INLINE vec v_cos(vec angle) { return turned_sine(angle, 1); }

INLINE vec v_atan(vec slope) {
  // The Chebyshev fit of (atan(t) / t - 1) / t^2, in powers of t^2, for |t| <= tan(pi/8).
  static const double terms[] = {
      -0.3333333333333333, 0.1999999999999552, -0.14285714284666542, 0.11111111015256361,
      -0.09090904578123903, 0.07692183190826087, -0.06664511447381948, 0.0585814891280221,
      -0.0508544973794026, 0.03923165829558719, -0.01917688711906226};
  const mask sign = (mask)slope & (mask)splat(-0.0);
  const vec size = (vec)((mask)slope ^ sign), one = splat(1);
  const mask steep = size > M_SQRT2 + 1, shallow = size < M_SQRT2 - 1;
  const vec t = choose(steep, -one, choose(shallow, size, size - 1)) /
                choose(steep, size, choose(shallow, one, size + 1));
  const vec base = choose(steep, splat(M_PI_2), keep(~shallow, splat(M_PI_4)));
  return (vec)((mask)(base + (t + t * (t * t) * polynomial(t * t, terms, 11))) ^ sign);
}

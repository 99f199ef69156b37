// The bounds' part of a Newton step. Only rows that have a bound are held, one in each lane.
//
// A side of a row with the value y has a sign, +1 above and -1 below, and asks for
//
//     room = bound - sign y + slack >= 0,   with the multiplier `force`.
//
// A hard row's slack is 0. A soft row's is >= 0, with the multiplier `spare`, and costs
// linear slack + curvature slack^2 / 2. Newton's method is applied to
//
//     bound - sign y + slack - room = 0,                 force room = target,
//     linear + curvature slack - force - spare = 0,      spare slack = target.
//
// Eliminating all but dy leaves  sign dforce = weight dy + pull,  which the recursion takes.
// The first equation gains `softness` dforce, as in the proximal method of multipliers. That
// keeps the weights finite where rows are dependent, and does not move the solution.
#pragma once
#include "recursion.h"

// A positive variable and its multiplier, whose product is driven to zero.
struct pair {
  vec primal, dual, primal_step, dual_step;
  vec inverse;  // 1 / primal
  vec aim;      // dual_step = aim - dual inverse primal_step
};

struct side {
  mask present;  // an absent side has the primal 1, and no dual or steps
  vec bound, residual;
  struct pair room;
  vec slack_residual, compliance;  // the latter is 1 / (curvature + both pairs' dual inverse)
  struct pair slack;
};

struct block {
  int place[LANES];  // of each row in `value`, in doubles from that of the first stage
  int index[LANES];  // of each row in the QP's bounds, or -1
  int soft;
  vec linear, curvature;
  struct side sides[2];  // below, above
};

struct barrier {
  struct stage *stages;
  struct block *blocks, *end;
  int pairs;
};

#define EACH_BLOCK(b, barrier) for (struct block *b = (barrier)->blocks; b < (barrier)->end; b++)
#define SIGN(side) ((side) ? 1.0 : -1.0)

INLINE vec read_rows(const struct block *b, const struct rows *first) {
  vec values;
  UNROLLED(lane, LANES) values[lane] = AT(first, b->place[lane]);
  return values;
}

INLINE void write_rows(const struct block *b, struct rows *first, vec values) {
  UNROLLED(lane, LANES) AT(first, b->place[lane]) = values[lane];
}

// Spare lanes point at the first state, which is given and so has no bound of its own.
static struct block *open_block(struct barrier *barrier, int soft) {
  struct block *b = barrier->end++;
  UNROLLED(lane, LANES) b->place[lane] = 0, b->index[lane] = -1;
  b->soft = soft;
  b->linear = b->curvature = splat(0);
  b->sides[0].bound = b->sides[1].bound = splat(INFINITY);
  return b;
}

// Collects the bounded rows, soft and hard apart. Returns -1, or a hard row whose bounds cross.
static int load_bounds(struct barrier *barrier, const struct stage_qp *qp, double tolerance) {
  struct block *open[2] = {0};
  int filled[2] = {0}, crossed = -1;
  barrier->end = barrier->blocks;
  for (int k = 0; k <= qp->horizon; k++)
    for (int row = k ? 0 : NX; row < NR; row++) {
      const int i = k * NR + row;
      if (qp->lower[i] <= -NO_BOUND && qp->upper[i] >= NO_BOUND) continue;
      if (k == qp->horizon && row >= NX && row < NZ) continue;
      const int soft = !(qp->slack_linear[i] <= 0 && qp->slack_quadratic[i] <= 0);
      const int lane = filled[soft]++ % LANES;
      if (lane == 0) open[soft] = open_block(barrier, soft);
      struct block *b = open[soft];
      b->index[lane] = i;
      b->place[lane] = k * STAGE_DOUBLES + (row < NZ ? row : VZ * LANES + row - NZ);
      b->sides[0].bound[lane] = -qp->lower[i], b->sides[1].bound[lane] = qp->upper[i];
      b->linear[lane] = qp->slack_linear[i], b->curvature[lane] = 2 * qp->slack_quadratic[i];
      if (!soft && qp->lower[i] - qp->upper[i] > tolerance) crossed = i;
    }
  vec pairs = splat(0);
  EACH_BLOCK(b, barrier) UNROLLED(side, 2) {
    struct side *s = b->sides + side;
    s->present = ~(s->bound >= NO_BOUND);  // NaN is present, and so comes to light
    s->bound = keep(s->present, s->bound);
    pairs += truth(s->present) * (1.0 + b->soft);
  }
  barrier->pairs = (int)lane_sum(pairs);
  return crossed;
}

INLINE void place_pair(struct pair *pair, mask present, vec primal, vec dual) {
  pair->primal = choose(present, primal, splat(1));
  pair->dual = keep(present, dual);
}

// Starts from the rows' values and the net `multipliers`, if any, pushed inside the positive
// orthant: each room is at least `least_room`, and each product at least `product`.
static void start_bounds(struct barrier *barrier, const double *multipliers, double least_room,
                         double product) {
  EACH_BLOCK(b, barrier) {
    const vec value = read_rows(b, &barrier->stages->value), zero = splat(0);
    vec net = zero;
    for (int lane = 0; multipliers && lane < LANES && b->index[lane] >= 0; lane++)
      net[lane] = multipliers[b->index[lane]];
    UNROLLED(side, 2) {
      struct side *s = b->sides + side;
      const vec force = larger(SIGN(side) * net, zero);
      vec room = s->bound - SIGN(side) * value;
      if (b->soft) {
        const vec excess = larger(-room, zero);
        const vec spare = larger(b->linear + b->curvature * excess - force,
                                 product / larger(excess, splat(least_room)));
        place_pair(&s->slack, s->present, larger(excess, product / spare), spare);
        room += s->slack.primal;
      }
      room = larger(room, splat(least_room));
      place_pair(&s->room, s->present, room, larger(force, product / room));
    }
  }
}

// Finds the residuals, and gives the stages each row's net force. Returns the mean product.
static double measure_bounds(struct barrier *barrier, struct norms *norms) {
  struct norms n = *norms;
  vec products = splat(0);
  EACH_BLOCK(b, barrier) {
    const vec value = read_rows(b, &barrier->stages->value);
    UNROLLED(side, 2) {
      struct side *s = b->sides + side;
      vec residual = s->bound - SIGN(side) * value - s->room.primal;
      if (b->soft) {
        residual += s->slack.primal;
        const vec price = b->linear + b->curvature * s->slack.primal;
        n.sum += s->slack_residual = keep(s->present, price - s->room.dual - s->slack.dual);
        n.dual = larger(n.dual, magnitude(s->slack_residual) - ROUNDING * price);
        n.gap = larger(n.gap, s->slack.primal * s->slack.dual);
        products += s->slack.primal * s->slack.dual;
      }
      n.sum += s->residual = keep(s->present, residual);
      n.primal = larger(n.primal, magnitude(s->residual) - ROUNDING * s->room.primal);
      n.gap = larger(n.gap, s->room.primal * s->room.dual);
      products += s->room.primal * s->room.dual;
    }
    write_rows(b, &barrier->stages->force, b->sides[1].room.dual - b->sides[0].room.dual);
  }
  n.sum += products;
  *norms = n;
  return barrier->pairs ? lane_sum(products) / barrier->pairs : 0;
}

INLINE vec stiffness(const struct pair *pair) { return pair->dual * pair->inverse; }

// A side's share of sign pull: its force's step if the row's value stayed.
INLINE vec pull_of(const struct block *b, const struct side *s) {
  const vec hard = s->room.aim - stiffness(&s->room) * s->residual;
  if (!b->soft) return hard;
  return s->compliance * ((b->curvature + stiffness(&s->slack)) * hard -
                          stiffness(&s->room) * (s->slack.aim - s->slack_residual));
}

// Gives the stages each row's weight, and its pull towards products of zero.
static void weigh_bounds(struct barrier *barrier, double softness) {
  EACH_BLOCK(b, barrier) {
    vec weight = splat(0), pull = weight;
    UNROLLED(side, 2) {
      struct side *s = b->sides + side;
      s->room.inverse = 1 / (s->room.primal + softness * s->room.dual);
      s->room.aim = -stiffness(&s->room) * s->room.primal;
      vec own = stiffness(&s->room);
      if (b->soft) {
        s->slack.inverse = 1 / s->slack.primal;
        s->slack.aim = -s->slack.dual;
        const vec resistance = b->curvature + stiffness(&s->slack);
        s->compliance = keep(s->present, 1 / (resistance + own));
        own *= resistance * s->compliance;
      }
      weight += own, pull += SIGN(side) * pull_of(b, s);
    }
    write_rows(b, &barrier->stages->weight, weight);
    write_rows(b, &barrier->stages->pull, pull);
  }
}

INLINE void aim_pair(struct pair *pair, vec target, double correction) {
  const vec second_order = correction * pair->primal_step * pair->dual_step;
  pair->aim = (target - pair->primal * pair->dual - second_order) * pair->inverse;
}

// Gives the stages each row's pull towards products of `target`. Mehrotra's corrector takes off
// `correction` times the product of the last steps.
static void aim_bounds(struct barrier *barrier, double target, double correction) {
  EACH_BLOCK(b, barrier) {
    vec pull = splat(0);
    UNROLLED(side, 2) {
      struct side *s = b->sides + side;
      aim_pair(&s->room, keep(s->present, splat(target)), correction);
      if (b->soft) aim_pair(&s->slack, keep(s->present, splat(target)), correction);
      pull += SIGN(side) * pull_of(b, s);
    }
    write_rows(b, &barrier->stages->pull, pull);
  }
}

// The step length value / fall at which a variable reaches zero, kept as a fraction.
struct limit {
  vec value, fall;
};

INLINE void tighten(struct limit *limit, vec value, vec step) {
  const mask sooner = value * limit->fall < limit->value * -step;
  limit->value = choose(sooner, value, limit->value);
  limit->fall = choose(sooner, -step, limit->fall);
}

// How far a direction may be followed, and the sums that give the products along it.
struct reach {
  double primal, dual;
  double by_primal, by_dual, by_both;
};

// Finds every pair's steps from the rows' steps.
static struct reach follow_bounds(struct barrier *barrier, double softness) {
  struct limit primal = {splat(2), splat(1)}, dual = primal;
  vec by_primal = splat(0), by_dual = by_primal, by_both = by_primal;
  EACH_BLOCK(b, barrier) {
    const vec step = read_rows(b, &barrier->stages->step);
    UNROLLED(side, 2) {
      struct side *s = b->sides + side;
      vec gain = keep(s->present, s->residual - SIGN(side) * step);
      s->room.dual_step = s->room.aim - stiffness(&s->room) * gain;
      if (b->soft) {
        const vec push = s->slack.aim - s->slack_residual, hard = s->room.dual_step;
        gain += s->slack.primal_step = s->compliance * (hard + push);
        s->slack.dual_step = s->slack.aim - stiffness(&s->slack) * s->slack.primal_step;
        s->room.dual_step = s->compliance * ((b->curvature + stiffness(&s->slack)) * hard -
                                             stiffness(&s->room) * push);
      }
      s->room.primal_step = gain + softness * s->room.dual_step;
      UNROLLED(which, 2) {
        const struct pair *pair = which ? &s->slack : &s->room;
        if (which && !b->soft) continue;
        tighten(&primal, pair->primal, pair->primal_step);
        tighten(&dual, pair->dual, pair->dual_step);
        by_primal += pair->primal_step * pair->dual, by_dual += pair->primal * pair->dual_step;
        by_both += pair->primal_step * pair->dual_step;
      }
    }
  }
  return (struct reach){1 / lane_max(primal.fall / primal.value),
                        1 / lane_max(dual.fall / dual.value),
                        lane_sum(by_primal), lane_sum(by_dual), lane_sum(by_both)};
}

static void advance_bounds(struct barrier *barrier, double primal, double dual) {
  EACH_BLOCK(b, barrier) UNROLLED(side, 2) UNROLLED(which, 2) {
    struct pair *pair = which ? &b->sides[side].slack : &b->sides[side].room;
    if (which && !b->soft) continue;
    pair->primal += primal * pair->primal_step, pair->dual += dual * pair->dual_step;
  }
}

// Takes the whole step, and reflects what it made negative: a cold start of the right size.
static void reflect_bounds(struct barrier *barrier, double least_primal, double least_dual) {
  EACH_BLOCK(b, barrier) for (int side = 0; side < 2; side++)
    for (int which = 0; which <= b->soft; which++) {
      struct pair *pair = which ? &b->sides[side].slack : &b->sides[side].room;
      place_pair(pair, b->sides[side].present,
                 larger(magnitude(pair->primal + pair->primal_step), splat(least_primal)),
                 larger(magnitude(pair->dual + pair->dual_step), splat(least_dual)));
    }
}

// The hard row with the largest force, which grows without limit if the QP is infeasible.
static int most_strained(const struct barrier *barrier, double *force) {
  int index = -1;
  *force = 0;
  EACH_BLOCK(b, barrier) for (int lane = 0; lane < LANES && !b->soft; lane++) {
    const double net = fabs(b->sides[1].room.dual[lane] - b->sides[0].room.dual[lane]);
    if (net > *force) *force = net, index = b->index[lane];
  }
  return index;
}

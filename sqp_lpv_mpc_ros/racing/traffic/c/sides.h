// Chooses on which side to pass each body, or to trail it.
//
// A plan that trails never sees the pass. So a *probe* drives ahead as a free car would, and notes
// where it is beside each body. For each choice of sides, the lateral places that the car can reach
// are an interval, which is carried along the probe until it is empty.

enum { PROBE = 160, MOST_MET = 10 };
#define SLIP 0.1          // rad by which the course of a slow car leads its heading
#define SLOPE 0.55        // m to the side for each m ahead that the probe can move
#define LEAST_PLAY 0.35   // car widths beyond the margins, for the long way beside a moving car
#define KEEPING 0.6       // share of the margin that a pass needs once it is chosen
#define SWITCH_COST 1.0   // car widths of room that the other side must offer more
#define GIVING_TIME 1.0   // s

struct meeting {
  int body, first, last;
  double bound[2][PROBE];  // the least side * lateral of our centre, on its right and its left
  double cost[2];          // of each side; infinite if it is out of the question
  double closing[2];       // m/s that the pass needs at least
  double side, speed;      // in the search
};

struct search {
  const struct traffic *t;
  int size, count;
  struct place probe[PROBE];
  double time[PROBE], curvature[PROBE], wall[2][PROBE];
  double turn[2][PROBE];  // the most side * lateral that full steering reaches
  struct meeting met[MOST_MET];
  double best_cost;
  struct { double side, speed; } best[MOST_MET];
};

// Behind a body that stands we keep enough room to steer round it later.
static double trailing_gap(const struct traffic *t, double speed) {
  const double standing = within(1 - speed / (2 * t->crawl), 0, 1);
  return most(t->headway * speed, t->length + 0.8 * t->tightest * standing);
}

static void drive_probe(struct search *s, const struct place *plan) {
  const struct traffic *t = s->t;
  const double step = t->length / 3;
  s->size = (int)within(sight(t, plan) / step, 2, PROBE);
  for (int i = 0; i < s->size; i++) {
    const double progress = plan->progress + i * step;
    const struct centre c = centre_at(t, progress);
    const double radius = 1 / (fabs(c.curvature) + 1e-9) + c.left + c.right - t->width;
    s->probe[i] =
        (struct place){progress, 0, c.heading, 0, least(sqrt(t->grip * radius), t->top_speed)};
    s->curvature[i] = c.curvature;
    s->wall[0][i] = c.right - t->width / 2 - t->wall_margin;
    s->wall[1][i] = c.left - t->width / 2 - t->wall_margin;
  }
  for (int i = s->size - 2; i >= 0; i--) {
    const double next = s->probe[i + 1].speed;
    s->probe[i].speed = least(s->probe[i].speed, sqrt(next * next + 2 * t->brake * step));
  }
  s->probe[0].speed = most(plan->speed, 0);
  s->time[0] = 0;
  for (int i = 1; i < s->size; i++) {
    const double before = s->probe[i - 1].speed, gain = t->drive - t->drag * before * before;
    const double speed = least(s->probe[i].speed, sqrt(before * before + 2 * most(gain, 0) * step));
    s->probe[i].speed = speed;
    s->time[i] = s->time[i - 1] + 2 * step / (before + speed + 1e-9);
  }
}

// Where the car gets to at full steering, from its present heading, until it is at a wall.
static void steer_fully(struct search *s, const struct place *plan, int left) {
  const double side = 2 * left - 1, step = s->t->length / 3;
  double lateral = side * plan->lateral, angle = side * plan->yaw + SLIP;
  for (int i = 0; i < s->size; i++) {
    s->turn[left][i] = lateral < s->wall[left][i] && angle < 1 ? lateral + s->t->margin : INFINITY;
    if (s->turn[left][i] == INFINITY) continue;
    const double curvature = side * s->curvature[i], way = step * stretch(curvature, lateral);
    const double turn = way / s->t->tightest - curvature * step;
    lateral += way * (angle + turn / 2);
    angle += turn;
  }
}

// A car that cannot turn as tightly as its lane needs a band of this width to swing through:
// (its radius - the lane's) (1 - cos(angle / 2)).
static double swing(double radius, double way, double angle) {
  return angle ? most(radius - way / fabs(angle), 0) * (1 - cos(least(fabs(angle), M_PI) / 2)) : 0;
}

// Notes where the probe is beside body `j`. Returns 0 if it never is.
static int meet(const struct search *s, int j, const struct place *plan, struct meeting *m) {
  const struct traffic *t = s->t;
  const struct body *b = body_of(t, j);
  const struct choice *choice = choice_of(t, j);
  const int moving = is_moving(t, b);
  double way[2] = {0}, angle[2] = {0}, spare[2] = {t->width, t->width}, fastest = 0;
  m->body = j;
  m->first = -1;
  for (int i = 0; i < s->size; i++) {
    const struct place it = expected(t, j, s->time[i]);
    struct place we = s->probe[i];
    we.lateral = it.lateral;
    const double distance = ahead(&we, &it), beside = reach(t, b) + it.along;
    if (distance < -beside) break;
    if (m->first < 0 && distance > beside) continue;
    if (m->first < 0) m->first = i;
    m->last = i;
    fastest = most(fastest, it.speed);
    const double corner = within(fabs(distance) - (beside - b->radius), 0, b->radius);
    const double half = b->half_width + b->half_length * least(fabs(it.yaw), 1) +
                        sqrt(b->radius * b->radius - corner * corner);
    const double radius = most(t->tightest, it.speed * it.speed / t->grip);
    for (int left = 0; left < 2; left++) {
      const double side = 2 * left - 1, kept = choice->side == side && !choice->trail ? KEEPING : 1;
      double bound = side * it.lateral + half + t->width / 2 + kept * (t->margin + it.across);
      const double lane = stretch(s->curvature[i], side * s->wall[left][i]);
      const int turning =
          fabs(s->curvature[i]) * radius > lane && s->curvature[i] * angle[left] >= 0;
      angle[left] = turning ? angle[left] + s->curvature[i] * t->length / 3 : 0;
      way[left] = turning ? way[left] + lane * t->length / 3 : 0;
      const double band = swing(radius, way[left], angle[left]);
      spare[left] = least(spare[left], s->wall[left][i] - bound - band);
      m->bound[left][i] =
          distance > beside ? -INFINITY : bound + (moving && distance > 0 ? kept * band : 0);
    }
  }
  if (m->first < 0) return 0;
  const struct place now = expected(t, j, 0), then = expected(t, j, s->time[m->first]);
  const struct place *there = plan;
  while (there < plan + t->stages - 1 && there->progress < then.progress) there++;
  const int alongside = ahead(plan, &now) < reach(t, b);
  const int barred = choice->hold > 0 || (moving && (b->lost || !t->overtake || b->speed < 0));
  for (int left = 0; left < 2; left++) {
    const double side = 2 * left - 1;
    const double detour = most(m->bound[left][m->first] - side * there->lateral, 0);
    m->cost[left] = (0.3 * detour - spare[left]) / t->width;
    m->cost[left] +=
        SWITCH_COST * (2 * (choice->failed * side > 0) - (choice->side == side && !choice->trail));
    if (barred || (alongside && side * (plan->lateral - now.lateral) < 0)) m->cost[left] = INFINITY;
    m->closing[left] = moving ? (choice->side == side && !choice->trail ? 1.1 : 1.25) * fastest : 0;
  }
  return 1;
}

// The search has ended at step `end` of the probe. Bodies that are not behind by then are trailed.
static void conclude(struct search *s, int end) {
  double cost = 0;
  for (int n = 0; n < s->count; n++) {
    const struct meeting *m = s->met + n;
    if (m->last < end) cost += m->cost[m->side > 0] - 100;
  }
  if (!(cost < s->best_cost)) return;
  s->best_cost = cost;
  for (int n = 0; n < s->count; n++) {
    s->best[n].side = s->met[n].last < end ? s->met[n].side : 0;
    s->best[n].speed = s->met[n].speed;
  }
}

// Carries the interval [low, high] on from step `i`. The first `chosen` meetings have their side.
static void explore(struct search *s, int i, int chosen, double low, double high) {
  const struct traffic *t = s->t;
  const double per_speed = most(t->wall_time + t->margin_time, 0.01);
  double speeds[MOST_MET];
  for (int n = 0; n < chosen; n++) speeds[n] = s->met[n].speed;
  for (; i < s->size; i++) {
    if (chosen < s->count && s->met[chosen].first == i) {
      struct meeting *m = s->met + chosen;
      conclude(s, i);
      for (int left = 0; left < 2; left++) {
        if (m->cost[left] == INFINITY) continue;
        for (int n = 0; n < chosen; n++) s->met[n].speed = speeds[n];
        m->side = 2 * left - 1;
        m->speed = INFINITY;
        explore(s, i, chosen + 1, low, high);
      }
      return;
    }
    double lower = -s->wall[0][i], upper = s->wall[1][i];
    for (struct meeting *m = s->met; m < s->met + chosen; m++) {
      if (i <= m->last && m->side > 0) lower = most(lower, m->bound[1][i]);
      if (i <= m->last && m->side < 0) upper = least(upper, -m->bound[0][i]);
    }
    low = most(most(low - SLOPE * t->length / 3, -s->turn[0][i]), lower);
    high = least(least(high + SLOPE * t->length / 3, s->turn[1][i]), upper);
    int open = low <= high;
    for (int n = 0; n < chosen; n++) {
      struct meeting *m = s->met + n;
      if (i > m->last) continue;
      speeds[n] = m->speed = least(m->speed, most((upper - lower) / per_speed, t->crawl));
      open &= m->speed >= m->closing[m->side > 0];
      open &= !m->closing[m->side > 0] || upper - lower >= LEAST_PLAY * t->width;
    }
    if (!open) break;
  }
  conclude(s, i);
}

static double outside(const struct traffic *t) { return t->turning > 0 ? -1 : 1; }

// Whether a car is on our tail while it is our top speed, and not the track, that slows us.
static int holds_up(const struct traffic *t, int j, const struct place *plan) {
  const struct place it = expected(t, j, 0);
  int flat_out = 0;
  for (int k = 0; k < t->stages; k++) flat_out += plan[k].speed > 0.97 * t->top_speed;
  const double tail = reach(t, body_of(t, j)) + 2 * trailing_gap(t, it.speed);
  return t->give_way && 3 * flat_out > t->stages && it.speed > t->crawl && ahead(&it, plan) < tail;
}

// We give room to a car that is beside or behind us, on the side where it comes alongside. One
// that is behind and hard to predict must look after itself.
static void give_room(const struct traffic *t, int j, const struct place *plan) {
  struct choice *choice = choice_of(t, j);
  const double before = choice->side;
  *choice =
      (struct choice){.hold = choice->trail ? 0 : choice->hold, .speed = INFINITY, .behind = 1};
  if (holds_up(t, j, plan)) choice->hold = GIVING_TIME;
  const double foresight = t->width / 3 / (wander(t, body_of(t, j)) + 1e-9);
  for (int k = 0; k < t->stages && k * t->period < foresight && !choice->side; k++) {
    const struct place it = expected(t, j, k * t->period);
    if (ahead(plan + k, &it) < -reach(t, body_of(t, j))) continue;
    const struct centre c = centre_at(t, it.progress);
    choice->follows = k > 0;
    // A car whose plan already passes us has chosen the side.
    const int chosen =
        body_of(t, j)->plan_size && fabs(plan[k].lateral - it.lateral) > t->width / 2;
    const double kept = chosen ? 0 : choice->hold ? outside(t) : before;
    const double side = k && kept ? kept : plan[k].lateral > it.lateral ? 1 : -1;
    const double room =
        (side > 0 ? c.left : c.right) - side * it.lateral - body_of(t, j)->half_width;
    const int narrow = room < t->width + t->wall_margin + t->margin;
    choice->side = k && !chosen && !choice->hold && narrow ? -side : side;
  }
}

static void choose_sides(const struct traffic *t, const int *near, int count,
                         const struct place *plan) {
  struct search s;
  struct meeting found;
  s.t = t;
  s.count = 0;
  s.best_cost = INFINITY;
  drive_probe(&s, plan);
  for (int n = 0; n < count; n++) {
    const int j = near[n];
    const struct place now = expected(t, j, 0);
    const double distance = ahead(plan, &now);
    if (distance < 0) {
      give_room(t, j, plan);
      continue;
    }
    if (plan_gets_past(t, j, plan) || is_committed(t, j, plan)) continue;
    if (meet(&s, j, plan, &found)) {  // keep the nearest meetings, in their order
      int at = s.count < MOST_MET ? s.count++ : MOST_MET;
      for (; at > 0 && s.met[at - 1].first > found.first; at--)
        if (at < MOST_MET) s.met[at] = s.met[at - 1];
      if (at < MOST_MET) s.met[at] = found;
    }
    struct choice *choice = choice_of(t, j);
    choice->trail = 1;
    choice->behind = choice->follows = 0;
    choice->beside = distance < 1.3 * reach(t, body_of(t, j));
    choice->hold = least(choice->hold, retry_time(choice));
    choice->speed = INFINITY;
    // A pass that is given up late still comes close, so it keeps to the side where it is.
    const double close =
        reach(t, body_of(t, j)) + (is_moving(t, body_of(t, j)) ? 2 * t->length : 0);
    choice->side = distance > close ? 0 : plan->lateral > now.lateral ? 1 : -1;
  }
  if (!s.count) return;
  for (int left = 0; left < 2; left++) steer_fully(&s, plan, left);
  memset(s.best, 0, sizeof s.best);
  const double here = within(plan->lateral, -s.wall[0][0], s.wall[1][0]);
  explore(&s, 0, 0, here - t->margin, here + t->margin);
  for (int n = 0; n < s.count; n++) {
    struct choice *choice = choice_of(t, s.met[n].body);
    if (!s.best[n].side) continue;
    choice->side = s.best[n].side;
    choice->trail = choice->hold = 0;
    choice->speed = least(s.best[n].speed, choice->cap ? choice->cap : INFINITY);
  }
}

// Places in the track's coordinates, and the room that two bodies need to get by each other.

struct centre { double x, y, heading, curvature, left, right; };

struct place {
  double progress, lateral;
  double heading;          // of the centre line there
  double yaw;              // relative to that heading
  double speed;            // along its lane
  double along, across;    // m by which it may be elsewhere
};

struct body {
  double progress, lateral;
  double half_length, half_width, radius;  // a rectangle, widened by the radius
  double wander;                           // m/s at which `across` grows
  double present;                          // 1 if it is on the track
  double placed;                           // 1 if `progress` has just been searched for
  double lost;                             // 1 if it is no longer seen
  double stamp, yaw, speed, drift, has_speed;
  double surge;                            // m/s at which `along` grows
  double interval;                         // s between its sightings
  double plan_stamp, plan_period, plan_size;
};

struct choice {
  double side;    // +1 to pass on its left, -1 on its right, 0 for neither
  double trail;   // 1 to stay behind it
  double slows;   // 1 if trailing it slows the plan; only for the view
  double hold;    // s before a pass is tried again, or for which we still give way
  double failed;  // the side on which the plan last found no way, times the tries that failed
  double speed;   // m/s at which the margins fit into the gap
  double strikes; // ticks in a row in which the plan touched it
  double cap;     // m/s at most, if the plan found no way at a higher speed; or 0
  double beside;  // 1 if our nose is at its tail, or further
  double behind;  // 1 if its centre is behind ours
  double follows; // 1 if it is wholly behind
};

enum { CHOICE_SIZE = sizeof(struct choice) / sizeof(double) };
#define LEAST_STRETCH 0.3  // of 1 - curvature * lateral, which vanishes at a corner's centre

// These compile to one instruction, while fmin and fmax are calls.
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double within(double value, double low, double high) {
  return least(most(value, low), high);
}

static struct body *body_of(const struct traffic *t, int j) { return (struct body *)t->bodies + j; }
static struct choice *choice_of(const struct traffic *t, int j) {
  return (struct choice *)t->after + j;
}

static struct centre centre_at(const struct traffic *t, double progress) {
  const double position = progress / t->step, whole = floor(position), part = position - whole;
  const double laps = floor(whole / t->rows), index = whole - laps * t->rows;
  const double *row = t->table + 12 * (index >= 0 && index < t->rows ? (int)index : 0);
  return (struct centre){row[0] + part * row[6], row[1] + part * row[7],
                         row[2] + part * row[8] + laps * t->turning, row[3],
                         row[4] + part * row[10], row[5] + part * row[11]};
}

static double stretch(double curvature, double lateral) {
  return most(1 - curvature * lateral, LEAST_STRETCH);
}

// One step of Newton's method from `progress` towards the pose.
static struct place projected(const struct traffic *t, double progress, const double pose[3]) {
  const struct centre c = centre_at(t, progress);
  const double dx = pose[0] - c.x, dy = pose[1] - c.y;
  const double cosine = cos(c.heading), sine = sin(c.heading);
  const double lateral = dy * cosine - dx * sine;
  const double move = within((dx * cosine + dy * sine) / stretch(c.curvature, lateral), -t->length,
                             t->length);
  const double heading = c.heading + c.curvature * move, turned = pose[2] - heading;
  return (struct place){progress + move, lateral, heading,
                        turned - 2 * M_PI * floor(turned / (2 * M_PI) + 0.5)};
}

static struct place planned(const struct traffic *t, int stage) {
  enum { VX = 3, PROGRESS = 8 };
  const double *point = t->points + stage * t->variables;
  struct place place = projected(t, point[PROGRESS], point);
  place.speed = point[VX];
  return place;
}

// How far `b` is ahead of `a`, along the lane half-way between them.
static double ahead(const struct place *a, const struct place *b) {
  const double progress = b->progress - a->progress;
  const double way = progress - (a->lateral + b->lateral) / 2 * (b->heading - a->heading);
  return progress > 0 ? most(way, LEAST_STRETCH * progress) : least(way, LEAST_STRETCH * progress);
}

// The distance between the centres below which the two are side by side.
static double reach(const struct traffic *t, const struct body *b) {
  return t->length / 2 + most(b->half_length, b->half_width) + b->radius + t->margin;
}

// The least lateral place of our centre, times `side`, at which a straight line separates the two
// rectangles with `margin` to spare. The line is no steeper than `steepest`, so the bound fades out
// at that slope before and behind the body.
static double separation(const struct traffic *t, const struct place *we, const struct body *b,
                         const struct place *it, double side, double margin, double steepest) {
  const double way = ahead(we, it), ours = side * we->yaw, its = side * it->yaw;
  const double c = cos(ours), s = sin(ours), cb = cos(its), sb = sin(its);
  const double slopes[] = {0, steepest, -steepest, steepest / 2, -steepest / 2, -s / c, -sb / cb};
  double bound = INFINITY;
  for (int i = 0; i < 7; i++) {
    const double m = within(slopes[i], -steepest, steepest);
    const double support = t->length / 2 * fabs(m * c + s) + t->width / 2 * fabs(c - m * s) +
                           b->half_length * fabs(m * cb + sb) + b->half_width * fabs(cb - m * sb);
    const double spare = (b->radius + margin) * sqrt(1 + m * m);
    bound = least(bound, support + spare + fabs(m) * it->along + m * way);
  }
  // In a corner, the ends of the inner rectangle stand out of its lane.
  const double curvature = centre_at(t, (we->progress + it->progress) / 2).curvature;
  const double half = side * curvature > 0 ? t->length / 2 : b->half_length;
  const double lane = it->lateral + side * (b->half_width + b->radius);
  return side * it->lateral + bound + half * half / 2 * fabs(curvature) / stretch(curvature, lane);
}

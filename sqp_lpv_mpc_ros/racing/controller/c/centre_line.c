// `Track.sample` along the plan. In NumPy it took a sixth of a tick.
#include <math.h>

enum { X, Y, HEADING, CURVATURE, LEFT, RIGHT, COLUMNS };

struct centre_line {
  int rows, stages, variables, parameters;
  double step, turning;       // m between rows, and rad in a lap
  const double *table;        // rows x 2 COLUMNS: the values, then their changes to the next row
  const double *points;       // stages x variables
  int progress;               // its place among the variables
  const int *places;          // of x, y, cos, sin, progress and heading among the parameters
  double *samples;            // out: COLUMNS x stages
  double *stage_parameters;   // out: stages x parameters
};

void follow(const struct centre_line *c) {
  for (int stage = 0; stage < c->stages; stage++) {
    const double progress = c->points[stage * c->variables + c->progress];
    const double position = progress / c->step, whole = floor(position);
    const double laps = floor(whole / c->rows), index = whole - laps * c->rows;
    const double *row = c->table + 2 * COLUMNS * (index >= 0 && index < c->rows ? (int)index : 0);
    double at[COLUMNS];
    for (int i = 0; i < COLUMNS; i++) at[i] = row[i] + row[COLUMNS + i] * (position - whole);
    at[HEADING] += laps * c->turning;
    for (int i = 0; i < COLUMNS; i++) c->samples[i * c->stages + stage] = at[i];
    const double heading = at[HEADING];
    const double values[] = {at[X], at[Y], cos(heading), sin(heading), progress, heading};
    for (int i = 0; i < 6; i++)
      c->stage_parameters[stage * c->parameters + c->places[i]] = values[i];
  }
}

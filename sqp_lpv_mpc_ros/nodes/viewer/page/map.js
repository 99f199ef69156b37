// The track from above, with the car, its trail and its plan.
import { toggleObstacle } from "./controls.js";
import { blankCanvas, byId, setText } from "./elements.js";
import { drawInterventions } from "./filter.js";
import { drawTraffic } from "./traffic.js";

const SPEED_COLOURS = [
  [92, 86, 214], [48, 146, 224], [44, 200, 170], [150, 222, 80], [253, 231, 60],
];
const TRAIL_TICKS = 110;
const MARGIN = { side: 16, top: 26, bottom: 34 };
const FOLLOW_CAR_WIDTHS = 30;
const LEAST_CAR_PIXELS = 7;
const PLAN_STALE_S = 0.5;
const OBSTACLE_CAR_WIDTHS = 5 / 12;

byId("speed-scale").style.background =
  `linear-gradient(to right, ${SPEED_COLOURS.map((colour) => `rgb(${colour})`)})`;

function speedColour(share) {
  const position = Math.min(share, 0.999) * (SPEED_COLOURS.length - 1);
  const [low, high] = SPEED_COLOURS.slice(Math.floor(position));
  return `rgb(${low.map((value, i) => Math.round(value + (high[i] - value) * (position % 1)))})`;
}

// From a round speed below the slowest of late, so that a lap uses all of the colours.
function speedRange(ticks, top) {
  const slowest = Math.min(0.7 * top, ...ticks.map((tick) => tick.pose?.[3] ?? Infinity));
  return [Math.floor(2 * slowest) / 2, top];
}

function extent(points, axis) {
  const values = points.map((point) => point[axis]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { middle: (low + high) / 2, size: high - low };
}

// Pixels are worked out here, since a canvas has too few digits for map coordinates.
function camera({ track, car_width }, followed, width, height) {
  const room = [width - 2 * MARGIN.side, height - MARGIN.top - MARGIN.bottom];
  const [x, y] = [0, 1].map((axis) => extent([...track.left, ...track.right], axis));
  const whole = Math.min(room[0] / x.size, room[1] / y.size);
  const close = Math.max(1.5 * whole, Math.min(...room) / (FOLLOW_CAR_WIDTHS * car_width));
  const [centre, scale] = followed ? [followed, close] : [[x.middle, y.middle], whole];
  const toPixels = (point) => [
    width / 2 + (point[0] - centre[0]) * scale,
    MARGIN.top + room[1] / 2 - (point[1] - centre[1]) * scale,
  ];
  const toTrack = (across, down) => ({
    x: centre[0] + (across - width / 2) / scale,
    y: centre[1] + (MARGIN.top + room[1] / 2 - down) / scale,
  });
  return { scale, toPixels, toTrack };
}

function trace(pen, view, points) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...view.toPixels(point));
}

function line(pen, view, points, strokeStyle, lineWidth) {
  trace(pen, view, points);
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function strip(pen, view, left, right, fillStyle) {
  trace(pen, view, [...left, ...[...right].reverse()]);
  Object.assign(pen, { fillStyle }).fill();
}

function drawTrack(pen, view, { left, right }) {
  pen.lineCap = "butt";
  strip(pen, view, left, right, "#273042");
  line(pen, view, left, "#6b7891", 1.5);
  line(pen, view, right, "#6b7891", 1.5);
  pen.setLineDash([5, 5]);
  line(pen, view, [left[0], right[0]], "#aab4c6", 5);
  pen.setLineDash([]);
  pen.lineCap = "round";
}

function drawTrail(pen, view, poses, [low, top], thickness) {
  poses.forEach((pose, i) => {
    const before = poses[i - 1];
    if (!pose || !before) return;
    const taper = 0.25 + (0.75 * i) / poses.length;
    line(pen, view, [before, pose], speedColour((pose[3] - low) / (top - low)), taper * thickness);
  });
}

function drawPlan(pen, view, stages) {
  const edge = (side) =>
    stages.map(([x, y, yaw, backoff]) => [
      x - side * backoff * Math.sin(yaw),
      y + side * backoff * Math.cos(yaw),
    ]);
  strip(pen, view, edge(1), edge(-1), "#ffb84755");
  line(pen, view, stages, "#e8ecf3", 1.5);
}

function drawCar(pen, view, pose, size, colour) {
  pen.save();
  pen.translate(...view.toPixels(pose));
  pen.rotate(-pose[2]);
  pen.scale(size, size);
  pen.fillStyle = "#0b0d12";
  for (const x of [-0.62, 0.22]) pen.fillRect(x, -0.5, 0.36, 1);
  pen.fillStyle = colour;
  pen.fill(new Path2D("M-.8-.4H.35Q.85-.36.85 0Q.85.36.35.4H-.8Z"));
  pen.fillStyle = "#1b2230";
  pen.fill(new Path2D("M-.35-.24H.15Q.38 0 .15.24H-.35Z"));
  pen.restore();
}

export function drawMap(setup, { settings, prediction, traffic }, ticks) {
  const { pen, width, height } = blankCanvas("track");
  if (!setup.track) return;
  const poses = ticks.slice(-TRAIL_TICKS).map((tick) => tick.pose);
  const [pose, lost] = [poses.findLast(Boolean), !poses.at(-1)];
  const view = camera(setup, byId("follow").control.checked && pose, width, height);
  const carPixels = Math.max(setup.car_width * view.scale, LEAST_CAR_PIXELS);
  const speeds = speedRange(ticks, settings["limits.vx_max"] ?? 1);
  drawTrack(pen, view, setup.track);
  drawTrail(pen, view, poses, speeds, Math.min(Math.max(0.4 * carPixels, 3), 8));
  drawInterventions(pen, view, ticks.slice(-TRAIL_TICKS), Math.max(0.25 * carPixels, 3));
  if (prediction?.age < PLAN_STALE_S) drawPlan(pen, view, prediction.stages);
  const drawOpponent = (at, colour) => drawCar(pen, view, at, carPixels, colour);
  drawTraffic(pen, view, traffic, setup.car_width, drawOpponent);
  byId("track").onclick = ({ offsetX, offsetY }) => {
    const radius = OBSTACLE_CAR_WIDTHS * setup.car_width;
    if (byId("place").control.checked) toggleObstacle({ ...view.toTrack(offsetX, offsetY), radius });
  };
  if (pose) drawCar(pen, view, pose, carPixels, lost ? "#6b7891" : "#ff5d5d");
  setText("speed-value", lost ? "–" : pose[3].toFixed(2));
  setText("low-speed", String(speeds[0]));
  setText("top-speed", String(speeds[1]));
}

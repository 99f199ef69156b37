// The calibration's card: each estimate over the last half minute, within its standard deviation.
import { blankCanvas, byId, element, setText } from "./elements.js";

const KEPT = 150;
const SILENT_S = 1.5;
const LABELS = { steer_offset: "trim", torque_lag: "motor lag" };

let histories = new Map(); // by name: rows of value and deviation, and the widest deviation seen
let lastTick = null;

function tile(name, index) {
  const caption = element("span", {}, LABELS[name] ?? name.replace("_", " "));
  const line = element("p", {}, caption, element("b", { id: `estimate-${index}` }));
  return element("div", {}, line, element("canvas", { id: `history-${index}` }));
}

function draw(id, { rows, widest }) {
  const { pen, width, height } = blankCanvas(id);
  const middle = rows.at(-1)[0];
  const distances = rows.map(([value, spread]) => Math.abs(value - middle) + spread);
  const reach = Math.max(widest, ...distances);
  const y = (value) => height / 2 - ((value - middle) / reach) * (height / 2);
  const step = width / KEPT;
  rows.forEach(([value, spread], i) => {
    pen.fillStyle = "#2b4666";
    pen.fillRect(i * step, y(value + spread), step + 0.5, y(value - spread) - y(value + spread));
    pen.fillStyle = "#62b0ff";
    pen.fillRect(i * step, y(value) - 0.5, step + 0.5, 1);
  });
}

function showEstimates(estimates) {
  const names = estimates.map(([name]) => name);
  if (names.join() !== [...histories.keys()].join()) {
    histories = new Map(names.map((name) => [name, { rows: [], widest: 0 }]));
    byId("estimates").replaceChildren(...names.map(tile));
  }
  estimates.forEach(([name, value, spread], index) => {
    const history = histories.get(name);
    history.rows = [...history.rows, [value, spread]].slice(-KEPT);
    history.widest = Math.max(history.widest, spread);
    // No more digits than its deviation bears out.
    const digits = Math.min(Math.max(-Math.floor(Math.log10(spread)), 0), 7);
    setText(`estimate-${index}`, (Number(value.toFixed(digits)) + 0).toFixed(digits));
    const exactly = `${name} = ${value.toPrecision(4)} ± ${spread.toPrecision(2)}`;
    byId("estimates").children[index].title = exactly;
    draw(`history-${index}`, history);
  });
}

export function showCalibration({ adaptation, settings }) {
  const heard = settings.adapt && adaptation?.estimates.length && adaptation.age < SILENT_S;
  if (!heard) {
    if (!settings.adapt) showEstimates([]);
    setText("calibration-mode", settings.adapt ? "waiting" : "off", settings.adapt ? "warn" : "");
    setText("caution", "");
    return;
  }
  const { tick, estimates, learning, speed_limit, margin } = adaptation;
  if (tick !== lastTick) showEstimates(estimates);
  lastTick = tick;
  setText("calibration-mode", learning ? "learning" : "paused", learning ? "good" : "");
  const millimetres = (1000 * margin).toFixed(0);
  setText("caution", `up to ${speed_limit?.toFixed(1)} m/s, with ${millimetres} mm more margin`);
}

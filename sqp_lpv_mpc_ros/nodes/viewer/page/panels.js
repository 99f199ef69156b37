// The cards around the map: safety, laps, timing, the GP and the links.
import { blankCanvas, element, setChildren, setText, titleOf } from "./elements.js";

const SILENT_S = 3;
const SAFETY_SILENT_S = 1.5;
const CHART_TICKS = 150;
const SAFETY_TONES = { driving: "good", disarmed: "warn", stopped: "bad" };
const LEVEL_TONES = ["good", "warn"];
const LINKS = ["mocap_bridge", "estimator", "mpcc", "car_interface"];

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const given = (values) => values.filter((value) => value !== null);

function showSafety(safety, silence) {
  if (!safety || safety.age + silence > SAFETY_SILENT_S) {
    setText("safety-state", "unknown", "warn");
    setText("safety-reason", "no word from car_interface");
    return;
  }
  const { state, reason, blocker } = safety;
  const hindrance = blocker && blocker !== reason && `cannot arm: ${blocker}`;
  setText("safety-state", state, SAFETY_TONES[state]);
  const reasons = state === "driving" ? [] : [reason, hindrance].filter(Boolean);
  setText("safety-reason", reasons.join("; "));
}

function showLaps({ rows, wall_contacts }, algorithms) {
  const driven = new Map(rows.map((row) => [row[0], row]));
  const names = [...new Set([...algorithms, ...driven.keys()])];
  const row = ([algorithm, count, ...times]) => {
    const cells = [titleOf(algorithm), count, ...times.map((time) => time?.toFixed(3) ?? "–")];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  };
  setChildren("laps", names.map((name) => row(driven.get(name) ?? [name, 0, null, null])));
  setText("contacts", counted(wall_contacts, "wall contact"), wall_contacts ? "bad" : "");
}

function showTiming({ deadline_ms, missed_deadlines, qp }, ticks) {
  const times = given(ticks.slice(-CHART_TICKS).map((tick) => tick.ms));
  const { pen, width, height } = blankCanvas("timing");
  const [step, deadline] = [width / CHART_TICKS, 0.8 * height];
  times.forEach((ms, i) => {
    const bar = Math.max(deadline * Math.min(ms / deadline_ms, 1), 1);
    pen.fillStyle = ms > deadline_ms ? "#ff7b72" : "#62b0ff";
    pen.fillRect(width - (times.length - i) * step, height - bar, step + 0.5, bar);
  });
  Object.assign(pen, { fillStyle: "#94a0b4", font: "11px Inter, system-ui, sans-serif" });
  pen.fillRect(0, height - deadline, width, 1);
  pen.fillText(`deadline ${deadline_ms.toFixed(1)} ms`, 0, height - deadline - 4);
  times.sort((a, b) => a - b);
  const [median, most] = [times[times.length >> 1], times.at(-1)]
    .map((ms) => ms?.toFixed(1) ?? "–");
  const text = `median ${median} ms · max ${most} ms · ${qp.replace("_", " ")}`;
  setText("timing-text", text, qp === "failed" ? "bad" : "");
  setText("missed", `${missed_deadlines} missed`, missed_deadlines ? "warn" : "");
}

function showGp({ status, settings, prediction }, ticks) {
  const used = status.algorithm.startsWith("gp_");
  const inBand = given(ticks.map((tick) => tick.in_band));
  const share = inBand.reduce((sum, value) => sum + value, 0) / inBand.length;
  const backoff = Math.max(0, ...(prediction?.stages ?? []).map((stage) => stage[3]));
  const facts = {
    "Data points": settings["gp.model"]
      ? "own model"
      : `${status.gp_points} of ${settings["gp.points"]}`,
    "Largest back-off": used ? `${(1000 * backoff).toFixed(0)} mm` : "–",
    "Errors within 2σ": used && inBand.length ? `${(100 * share).toFixed(0)} %` : "–",
  };
  const entry = ([name, value]) => [element("dt", {}, name), element("dd", {}, value)];
  setChildren("gp", Object.entries(facts).flatMap(entry));
  const mode = settings["gp.learn"] ? "learning" : "frozen";
  setText("gp-mode", used ? mode : "not in use", used ? "good" : "");
}

function showLinks({ nodes, status, battery }, silence) {
  const item = (name) => {
    const node = nodes[name];
    const heard = node && node.age + silence < SILENT_S;
    const className = (heard && LEVEL_TONES[node.level]) || "bad";
    const title = Object.entries(node?.values ?? {}).map((entry) => entry.join(": ")).join("\n");
    const message = heard ? node.message : "silent";
    return element("li", { className, title }, element("b", {}, name), message);
  };
  setChildren("nodes", [...new Set([...LINKS, ...Object.keys(nodes).sort()])].map(item));
  const figures = [];
  if (status?.pose_age_ms != null) figures.push(`pose ${status.pose_age_ms.toFixed(0)} ms old`);
  if (battery?.voltage != null && battery.age < SILENT_S) {
    figures.push(`${battery.voltage.toFixed(2)} V`);
  }
  setText("link-figures", figures.join(" · "));
}

// `silence` is the time in seconds since `state` was asked for.
export function showPanels({ algorithms }, state, ticks, silence) {
  showSafety(state.safety, silence);
  showLinks(state, silence);
  if (state.laps) showLaps(state.laps, algorithms);
  if (state.status) {
    showTiming(state.status, ticks);
    showGp(state, ticks);
  }
}

// Obstacles and opponents on the map, what the controller does about each, and the standings.
import { byId, element, setChildren, setText } from "./elements.js";

const STALE_S = 0.5;
const COLOURS = { left: "#5ee08a", right: "#5ee08a", trail: "#ffb847", clear: "#8d99b0" };
const WORDS = { left: "passing left", right: "passing right", trail: "trailing", clear: "" };

const wordsFor = ({ lost, decision }) => (lost ? "not seen" : (WORDS[decision] ?? ""));

function drawForecast(pen, view, { path, decision }, carWidth) {
  const colour = COLOURS[decision] ?? COLOURS.clear;
  for (const [x, y, deviation] of path.slice(1)) {
    pen.beginPath();
    pen.arc(...view.toPixels([x, y]), (carWidth / 8 + deviation) * view.scale, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: `${colour}40` }).fill();
  }
}

function drawLabel(pen, view, forecast, offset) {
  if (!forecast.path.length) return;
  const [x, y] = view.toPixels(forecast.path[0]);
  const blocks = forecast.name.startsWith("obstacle") && forecast.decision === "trail";
  const words = blocks ? "no way past" : wordsFor(forecast);
  Object.assign(pen, { font: "600 12px Inter, system-ui, sans-serif", lineWidth: 3 });
  Object.assign(pen, { strokeStyle: "#11151d", fillStyle: COLOURS[forecast.decision] });
  pen.strokeText(words, x + offset, y - offset);
  pen.fillText(words, x + offset, y - offset);
}

// `drawCar(pose, colour)` draws an opponent.
export function drawTraffic(pen, view, traffic, carWidth, drawCar) {
  if (!(traffic?.age < STALE_S)) return;
  for (const forecast of traffic.forecasts) drawForecast(pen, view, forecast, carWidth);
  for (const [x, y, radius] of traffic.obstacles) {
    pen.beginPath();
    pen.arc(...view.toPixels([x, y]), Math.max(radius * view.scale, 3), 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: "#ff9f43" }).fill();
  }
  for (const { pose, lost } of traffic.cars) drawCar(pose, lost ? "#6b7891" : "#62b0ff");
  for (const forecast of traffic.forecasts) drawLabel(pen, view, forecast, carWidth * view.scale);
}

export function showTraffic({ traffic }) {
  byId("traffic").hidden = !traffic;
  if (!traffic) return;
  const { collisions, overtakes, waiting, standings, forecasts } = traffic;
  const counts = `overtakes: ${overtakes}, collisions: ${collisions}`;
  const level = collisions ? "bad" : waiting ? "warn" : "";
  setText("traffic-mode", waiting ? `blocked; ${counts}` : counts, level);
  const rows = standings.map(([name, laps], place) => {
    const forecast = forecasts.find((item) => item.name === name);
    const cells = [`${place + 1}. ${name || "our car"}`, forecast ? wordsFor(forecast) : ""];
    cells.push(`${laps?.toFixed(2)} laps`);
    return element("tr", {}, ...cells.map((text) => element("td", {}, text)));
  });
  setChildren("standings", rows);
}

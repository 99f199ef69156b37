// The safety filter: its interventions on the map, and the driver's command beside the one sent.
import { byId, setText } from "./elements.js";

const STALE_S = 0.5;
const REASONS = {
  track: "keeping the car on the track",
  speed: "limiting the speed",
  margin: "regaining the margin",
  solver: "the solver failed: braking",
  no_proposal: "no command from the driver: braking",
};

// A ring around each place of the trail at which the driver's command was changed.
export function drawInterventions(pen, view, ticks, radius) {
  Object.assign(pen, { strokeStyle: "#f58cff", lineWidth: 1.5 });
  for (const { pose, intervened } of ticks) {
    if (!pose || !intervened) continue;
    pen.beginPath();
    pen.arc(...view.toPixels(pose), radius, 0, 2 * Math.PI);
    pen.stroke();
  }
}

export function showFilter({ intervention }) {
  byId("filter").hidden = byId("filter-legend").hidden = !intervention;
  if (!intervention) return;
  const { age, reason, count, proposed, sent } = intervention;
  const text = (values) => values.map((value) => value?.toFixed(2) ?? "–").join(", ");
  const mode = age > STALE_S ? "silent" : (REASONS[reason] ?? reason);
  setText("filter-mode", mode || "not intervening", mode ? "warn" : "good");
  setText("filter-proposed", text(proposed));
  setText("filter-sent", text(sent));
  setText("filter-count", String(count));
}

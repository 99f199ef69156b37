// Asks the viewer for the present, one request at a time, and says when that is stale.
import { showCalibration } from "./calibration.js";
import { ask, connectControls, showControls, buildControls } from "./controls.js";
import { byId, setText } from "./elements.js";
import { showFilter } from "./filter.js";
import { drawMap } from "./map.js";
import { showPanels } from "./panels.js";
import { showTraffic } from "./traffic.js";

const FRAME_MS = 40;
const PANELS_MS = 200;
const RETRY_MS = 500;
const STALE_S = 1;
const KEPT_TICKS = 300;

let setup = null;
let state = null;
let ticks = [];
let answeredAt = -Infinity;

async function refresh() {
  const asked = performance.now();
  let next = await ask(`state?after=${state?.cursor ?? 0}`);
  if (next.setup !== setup?.id) {
    const nextSetup = await ask("setup");
    next = await ask("state");
    [setup, ticks] = [nextSetup, []];
    buildControls(setup);
    const { track } = setup;
    const venue = track ? ` · ${track.name}, ${track.length.toFixed(2)} m` : "";
    setText("venue", setup.namespace + venue);
  }
  [state, answeredAt] = [next, asked];
  ticks = ticks.concat(state.ticks).slice(-KEPT_TICKS);
  drawMap(setup, state, ticks);
}

async function poll() {
  const started = performance.now();
  let period = FRAME_MS;
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    console.warn(error);
    period = RETRY_MS;
  }
  setTimeout(poll, started + period - performance.now());
}

function staleness(silence) {
  if (!state) return "Waiting for the viewer.";
  if (silence > STALE_S) return `Stale: no answer from the viewer for ${silence.toFixed(0)} s.`;
  if (!state.status) return "Waiting for the controller.";
  const age = state.status.age + silence;
  return age > STALE_S ? `Stale: nothing from the controller for ${age.toFixed(0)} s.` : "";
}

function showAll() {
  const silence = (performance.now() - answeredAt) / 1000;
  const stale = staleness(silence);
  document.body.classList.toggle("stale", stale !== "");
  byId("stale").hidden = !stale;
  setText("stale", stale);
  setText("freshness", stale ? "stale" : "live", stale ? "pill warn" : "pill good");
  if (state) {
    showControls(state);
    showCalibration(state);
    showFilter(state);
    showTraffic(state);
    showPanels(setup, state, ticks, silence);
  }
}

connectControls();
poll();
setInterval(showAll, PANELS_MS);

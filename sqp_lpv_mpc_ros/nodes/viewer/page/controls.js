// The buttons and fields, and the requests behind them.
import { byId, element, setText, titleOf } from "./elements.js";

const PATIENCE_MS = 4000;

export async function ask(path, options = {}) {
  const response = await fetch(`api/${path}`, {
    ...options,
    headers: { Authorization: `Bearer ${location.hash.slice(1)}` },
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("the viewer does not answer");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.message);
  return answer;
}

async function command(action, failure, body = {}) {
  try {
    await ask(action, { method: "POST", body: JSON.stringify(body) });
    byId("answer").hidden = true;
  } catch (error) {
    setText("answer", `${failure}: ${error.message}`);
    byId("answer").hidden = false;
  }
}

const stop = () => command("stop", "NOT STOPPED, use “sqp-lpv-mpc stop”");
const set = (name, value) => command("set", "Refused", { name, value });

export const toggleObstacle = (obstacle) => command("obstacle", "No obstacle", obstacle);

export function connectControls() {
  byId("stop").onclick = stop;
  byId("arm").onclick = () => {
    byId("arm").blur(); // or Enter would arm again
    command("arm", "Not armed");
  };
  byId("adapt").onclick = () => set("adapt", byId("adapt").getAttribute("aria-pressed") !== "true");
  // The space bar would otherwise press whichever button has the focus.
  for (const type of ["keydown", "keyup"]) {
    const onKey = (event) => {
      if (event.key !== " ") return;
      event.preventDefault();
      if (type === "keydown" && !event.repeat) stop();
    };
    window.addEventListener(type, onKey, { capture: true });
  }
}

export function buildControls({ algorithms, tunable }) {
  const buttons = algorithms.map((value) =>
    element("button", { value, onclick: () => set("algorithm", value) }, titleOf(value)),
  );
  const fields = tunable.map(({ name, label, meaning, unit }) => {
    const field = element("input", { name, inputMode: "decimal", autocomplete: "off" });
    field.onchange = () => {
      set(name, field.value);
      field.blur(); // so that it shows what the controller took
    };
    const caption = unit ? `${label}, ${unit}` : label;
    return element("label", { title: `${name}: ${meaning}` }, caption, field);
  });
  byId("algorithms").replaceChildren(...buttons);
  byId("weights").replaceChildren(...fields);
}

export function showControls({ control, settings }) {
  document.body.classList.toggle("watching", !control);
  byId("watch-only").hidden = control;
  byId("adapt").setAttribute("aria-pressed", settings.adapt === true);
  for (const button of byId("algorithms").children) {
    button.setAttribute("aria-pressed", button.value === settings.algorithm);
  }
  for (const field of byId("weights").querySelectorAll("input")) {
    if (field !== document.activeElement) field.value = settings[field.name] ?? "";
  }
}

// Text from the graph enters the page only through here, and so stays text.

export const byId = (id) => document.getElementById(id);

export const titleOf = (algorithm) =>
  algorithm === "mixed" ? algorithm : algorithm.toUpperCase().replace("_", "-");

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(id, text, className = "") {
  const target = byId(id);
  if (target.textContent !== text) target.textContent = text;
  if (target.className !== className) target.className = className;
}

export function setChildren(id, children) {
  const target = byId(id);
  const old = target.children;
  const same = old.length === children.length && children.every((c, i) => c.isEqualNode(old[i]));
  if (!same) target.replaceChildren(...children);
}

// A cleared canvas at the screen's resolution, drawn on in CSS pixels.
export function blankCanvas(id) {
  const canvas = byId(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

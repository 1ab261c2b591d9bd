// Axes with their ticks, and a plot that can be pointed at, zoomed and saved. Values are in SI until they are written.

function interpolate(from, to, value) {
  let band = 0;
  while (band < from.length - 2 && value > from[band + 1]) band++;
  return to[band] + ((value - from[band]) * (to[band + 1] - to[band])) / (from[band + 1] - from[band]);
}

function scaleOf(axis, [low, high], start, end) {
  const stretched = axis.knots.length > 0;
  const forth = axis.log ? Math.log10 : stretched ? (own) => interpolate(axis.knots, axis.shares, own) : (own) => own;
  const back = axis.log ? (own) => 10 ** own : stretched ? (own) => interpolate(axis.shares, axis.knots, own) : (own) => own;
  const first = forth(low), slope = (end - start) / (forth(high) - first);
  return Object.assign((value) => start + slope * (forth(value) - first), { back: (pixel) => back(first + (pixel - start) / slope), low, high, axis });
}

const inUnit = (axis, value) => (value - axis.unit.offset) / axis.unit.scale;
const fromUnit = (axis, value) => value * axis.unit.scale + axis.unit.offset;
const labelOf = (axis) => axis.name + (axis.unit.name ? `, ${axis.unit.name}` : "");

function numberText(value, digits) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return (size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential().replace("+", "") : String(rounded)).replace(/^-/, "−");
}

// To four digits, or as many as a narrow axis needs, and never more finely than `finest` in SI.
function valueText(axis, value, finest = 0) {
  const step = finest > 0 ? 10 ** Math.floor(Math.log10(finest / axis.unit.scale)) : 0, own = inUnit(axis, value);
  const span = (axis.limits[1] - axis.limits[0]) / axis.unit.scale;
  const digits = Math.min(10, Math.max(4, Math.ceil(Math.log10(Math.abs(own) / span + 1e-30)) + 2));
  return `${numberText(step ? Math.round(own / step) * step : own, digits)} ${axis.unit.name}`.trim();
}

function evenTicks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1.5), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((own) => own * power >= rough * 0.999), ticks = [];
  for (let index = Math.ceil(low / step - 1e-6); index * step <= high + 1e-6 * step && ticks.length < 30; index++) ticks.push(index * step);
  return count > 2 && count < 10 && ticks.length < 3 ? evenTicks(low, high, 1.3 * count) : ticks;
}

// In the axis's unit, with `room` pixels for each; on a `level` axis their texts must also keep apart.
function ticksOf(scale, room, level = false) {
  const axis = scale.axis, [low, high] = [scale.low, scale.high].map((own) => inUnit(axis, own));
  const at = (tick) => scale(fromUnit(axis, tick)), count = (from, to) => Math.abs(at(to) - at(from)) / room;
  let ticks = [];
  if (axis.log && high > 4 * low) {
    for (const factor of [1, 5, 2])
      for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high) + 1e-9; power++) ticks.push(factor * 10 ** power);
    ticks = ticks.filter((own, index) => own >= low * 0.999999 && own <= high * 1.000001 && (index < ticks.length / 3 || high < 300 * low));
  } else {
    const knots = axis.knots.map((own) => inUnit(axis, own)).filter((own) => own >= low - 1e-9 * (high - low) && own <= high + 1e-9 * (high - low));
    const ends = [low, ...knots, high];
    ticks = [...knots, ...ends.slice(1).flatMap((end, index) => (end > ends[index] ? evenTicks(ends[index], end, count(ends[index], end)) : []))];
  }
  const kept = [], wide = (own) => (level ? (LETTER * tickText(scale, own).length) / 2 + 4 : 0);
  for (const tick of ticks) if (kept.every((own) => count(own, tick) * room > Math.max(0.62 * room, wide(own) + wide(tick)))) kept.push(tick);
  return kept;
}

// With the fewest digits, from three, that leave it within half a pixel of its place.
function tickText(scale, tick) {
  const at = (own) => scale(fromUnit(scale.axis, own));
  let digits = 3;
  while (digits < 12 && Math.abs(at(Number(tick.toPrecision(digits))) - at(tick)) > 0.5) digits++;
  return numberText(tick, digits);
}

const words = (x, y, text, more = {}) => svg("text", { x, y, "text-anchor": "middle", ...more }, text);
const upright = (x, y, text) => words(0, 0, text, { transform: `translate(${x} ${y}) rotate(-90)` });
const LETTER = 6.8;

function widestTick(axis, view, height) {
  const scale = scaleOf(axis, view, height, 0);
  return LETTER * Math.max(2, ...ticksOf(scale, 36).map((own) => tickText(scale, own).length));
}

function drawAxes(box, x, y, grid) {
  const nodes = [], line = (x1, y1, x2, y2, stroke) => svg("line", { x1, y1, x2, y2, stroke });
  for (const tick of ticksOf(x, 58, true)) {
    const at = x(fromUnit(x.axis, tick)), text = tickText(x, tick);
    nodes.push(grid && line(at, box.top, at, box.bottom, "#e6e9ee"), line(at, box.bottom, at, box.bottom + 4, "#525d6b"), words(Math.min(at, box.right + 12 - (LETTER * text.length) / 2), box.bottom + 16, text));
  }
  for (const tick of ticksOf(y, 36)) {
    const at = y(fromUnit(y.axis, tick));
    nodes.push(grid && line(box.left, at, box.right, at, "#e6e9ee"), line(box.left - 4, at, box.left, at, "#525d6b"));
    nodes.push(words(box.left - 6, at + 4, tickText(y, tick), { "text-anchor": "end" }));
  }
  nodes.push(svg("rect", { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top, fill: "none", stroke: "#525d6b" }));
  nodes.push(words((box.left + box.right) / 2, box.bottom + 32, labelOf(x.axis)), upright(12, (box.top + box.bottom) / 2, labelOf(y.axis)));
  return svg("g", {}, ...nodes);
}

const rule = (x1, y1, x2, y2, stroke = "#525d6b") => svg("line", { x1, y1, x2, y2, stroke, "stroke-dasharray": "2 3" });

// Its owner says what a point shows (`describe`) and what to do on a zoom, a turn, a click or a return.
class Plot {
  constructor(name, owner) {
    Object.assign(this, { name, owner, tip: html("div", { class: "tip", hidden: "" }), canvas: html("canvas", { hidden: "" }) });
    this.picture = svg("svg", { "font-family": "system-ui, sans-serif", "font-size": 12, fill: "#1c2430", role: "img" });
    this.band = svg("rect", { fill: "#1f6fb233", stroke: "#1f6fb2", width: 0, height: 0 });
    this.area = html("div", {
      class: "plot",
      onpointerdown: (event) => this.press(event),
      onpointermove: (event) => this.move(event),
      onpointerup: (event) => this.release(event),
      onpointercancel: () => this.release(),
      onpointerleave: (event) => (this.tip.hidden ||= event.pointerType === "mouse"),
      ondblclick: () => owner.reset(),
    }, this.canvas, this.picture, this.tip);
    this.back = html("button", { onclick: () => owner.reset(), hidden: "" }, "Zoom out");
    this.tools = html("div", { class: "tools" }, this.back, html("button", { onclick: () => this.save(), title: "Save this view as SVG" }, "Save"));
    this.node = html("div", { class: "panel" }, this.tools, this.area);
  }

  draw(width, height, box, label, nodes) {
    Object.assign(this, { width, height, box });
    filled(this.picture, { viewBox: `0 0 ${width} ${height}`, "aria-label": label }, []).replaceChildren(...nodes.filter(Boolean), this.band);
    const percent = (part, whole) => `${(100 * part) / whole}%`;
    Object.assign(this.canvas.style, { left: percent(box.left, width), top: percent(box.top, height), width: percent(box.right - box.left, width), height: percent(box.bottom - box.top, height) });
  }

  at(event) {
    const bounds = this.area.getBoundingClientRect(), ratio = this.width / bounds.width;
    return [(event.clientX - bounds.left) * ratio, (event.clientY - bounds.top) * ratio];
  }

  press(event) {
    if (event.button) return;
    this.start = this.last = this.at(event);
    this.area.setPointerCapture(event.pointerId);
    this.point(this.start);
  }

  dragged(here) {
    const { left, right, top, bottom } = this.box, within = (own, low, high) => Math.min(Math.max(own, low), high);
    const xs = [this.start[0], here[0]].map((own) => within(own, left, right)).sort((a, b) => a - b);
    const ys = [this.start[1], here[1]].map((own) => within(own, top, bottom)).sort((a, b) => a - b);
    return [xs[1] - xs[0] < 12 ? [left, right] : xs, ys[1] - ys[0] < 12 ? [top, bottom] : ys];
  }

  move(event) {
    const here = this.at(event);
    if (!this.start) return this.point(here);
    if (!(this.moved ||= Math.hypot(here[0] - this.start[0], here[1] - this.start[1]) > 6)) return;
    this.tip.hidden = true;
    if (this.owner.turn?.(here[0] - this.last[0], here[1] - this.last[1])) return void (this.last = here);
    const [xs, ys] = (this.chosen = this.dragged(here));
    filled(this.band, { x: xs[0], y: ys[0], width: xs[1] - xs[0], height: ys[1] - ys[0] }, []);
  }

  release(event) {
    const { chosen, moved, start } = this;
    this.start = this.chosen = this.moved = undefined;
    filled(this.band, { width: 0, height: 0 }, []);
    if (event && chosen) this.owner.zoom(...chosen);
    else if (event && start && !moved) this.owner.click?.(...start);
  }

  point([x, y]) {
    const { left, right, top, bottom } = this.box, lines = x >= left && x <= right && y >= top && y <= bottom && this.owner.describe(x, y);
    if ((this.tip.hidden = !lines)) return;
    this.tip.textContent = lines.filter(Boolean).join("\n");
    const ratio = this.area.clientWidth / this.width, room = this.area.clientWidth - this.tip.offsetWidth;
    Object.assign(this.tip.style, { left: `${Math.max(0, Math.min(x * ratio + 12, room))}px`, top: `${y * ratio - this.tip.offsetHeight - 10}px` });
  }

  save() {
    const copy = filled(this.picture.cloneNode(true), { width: this.width, height: this.height }, []), { left, right, top, bottom } = this.box;
    if (!this.canvas.hidden) copy.prepend(svg("image", { href: this.canvas.toDataURL(), x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none" }));
    const address = URL.createObjectURL(new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" }));
    html("a", { href: address, download: `${this.name}.svg` }).click();
    setTimeout(() => URL.revokeObjectURL(address), 10000);
  }
}

// Sets the columns of a grid of panels, and returns the width of each.
function columnWidth(grid, count, least) {
  const gap = 13, width = grid.clientWidth || 900, columns = Math.max(1, Math.min(count, Math.floor((width + gap) / (least + gap))));
  grid.style.gridTemplateColumns = `repeat(${columns}, 1fr)`;
  return Math.floor((width - gap * (columns - 1)) / columns);
}

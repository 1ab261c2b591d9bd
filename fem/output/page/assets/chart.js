// Line plots. `choices` is what the reader chose, which the workbench keeps from one result to the next.

const PINNED = "#7b52ab";
let clipCount = 0;

function pathOf(xs, ys, x, y) {
  let path = "", drawing = false;
  const near = (own) => Math.min(Math.max(own, -1e7), 1e7).toFixed(1);
  for (let index = 0; index < xs.length; index++) {
    const across = x(xs[index]), down = y(ys[index]), known = Number.isFinite(across + down);
    if (known) path += `${drawing ? "L" : "M"}${near(across)} ${near(down)}`;
    drawing = known;
  }
  return path;
}

function drawCurve(curve, x, y) {
  if (curve.lower) {
    let path = "";
    for (let index = 1; index < curve.x.length; index++) {
      const ends = [index - 1, index, index, index - 1], outline = pathOf(ends.map((own) => curve.x[own]), ends.map((own, corner) => (corner < 2 ? curve.y : curve.lower)[own]), x, y);
      if (outline.split("L").length === 4) path += `${outline}Z`;
    }
    return [svg("path", { d: path, fill: curve.colour, opacity: 0.22 })];
  }
  const style = { fill: "none", stroke: curve.colour, "stroke-width": curve.width, "stroke-linejoin": "round", "stroke-dasharray": curve.dashed && "6 4", opacity: curve.faint && 0.25 };
  const dots = curve.dots.map((own) => [x(curve.x[own]), y(curve.y[own])]).filter(([across, down]) => Number.isFinite(across + down));
  return [svg("path", { d: pathOf(curve.x, curve.y, x, y), ...style }), ...dots.map(([cx, cy]) => svg("circle", { cx, cy, r: 2.5, fill: curve.colour }))];
}

// The point of any line that is nearest to the pointer.
function nearestPoint(curves, x, y, across, down) {
  let best = null;
  for (const curve of curves.filter((own) => !own.lower))
    for (let index = 0; index < curve.x.length; index++) {
      const next = Math.min(index + 1, curve.x.length - 1), [x0, y0] = [x(curve.x[index]), y(curve.y[index])];
      const [dx, dy] = [x(curve.x[next]) - x0, y(curve.y[next]) - y0];
      const share = Math.min(1, Math.max(0, ((across - x0) * dx + (down - y0) * dy) / (dx * dx + dy * dy))) || 0;
      const place = share ? [x0 + share * dx, y0 + share * dy] : [x0, y0], distance = Math.hypot(place[0] - across, place[1] - down);
      if (distance < (best?.distance ?? 60)) best = { curve, place, distance };
    }
  return best;
}

// Of a pinned result whose curves are frames, the last stands for all.
function pinnedLines(panel) {
  const lines = panel?.curves.filter((own) => !own.lower && !own.faint) ?? [];
  return lines.every((own) => own.name.startsWith("t = ")) ? lines.slice(-1) : lines;
}

const pinnedName = (chart) => ["pinned", ...pinnedLines(chart.panels[0]).map((own) => own.name).filter((own) => own.startsWith("t = "))].join(", ");

class ChartPanel {
  constructor(figure, slot) {
    Object.assign(this, { figure, slot, plot: new Plot(`${figure.name}-${slot + 1}`, this) });
    const names = figure.chart.panels.map((own) => own.y.name), remembered = names.indexOf(figure.choices[slot]);
    this.index = remembered < 0 ? slot : remembered;
    if (names.length > figure.chart.shown)
      this.plot.tools.prepend(chooser("Quantity", names, this.index, (index) => {
        [this.index, figure.choices[slot]] = [index, names[index]];
        this.reset();
      }));
  }

  pinnedCurves(panel) {
    const other = this.figure.pinned?.panels.find((own) => own.y.name === panel.y.name && own.x.name === panel.x.name);
    return [other, pinnedLines(other).map((own) => ({ name: `pinned: ${own.name}`, x: own.x, y: own.y, colour: PINNED, width: 1.6, dashed: true, dots: [] }))];
  }

  draw(width = this.plot.width) {
    const panel = this.figure.chart.panels[this.index], height = this.figure.chart.height, [other, pinned] = this.pinnedCurves(panel);
    const both = (side) => [Math.min, Math.max].map((pick, end) => pick(panel[side].limits[end], (other ?? panel)[side].limits[end]));
    const [xView, yView] = this.view ?? [panel.x.knots.length ? panel.x.limits : both("x"), both("y")];
    const box = { left: 26 + widestTick(panel.y, yView, height - 46), right: width - 12, top: 8, bottom: height - 38 };
    const x = (this.x = scaleOf(panel.x, xView, box.left, box.right)), y = (this.y = scaleOf(panel.y, yView, box.bottom, box.top)), id = `clip-${clipCount++}`;
    this.curves = [...panel.curves.filter((own) => !this.figure.hidden.has(own.name)), ...pinned];
    this.marker = svg("circle", { r: 0, fill: "none", stroke: "#1c2430" });
    this.plot.back.hidden = !this.view;
    this.plot.draw(width, height, box, labelOf(panel.y), [
      svg("clipPath", { id }, svg("rect", { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top })),
      drawAxes(box, x, y, true),
      svg("g", { "clip-path": `url(#${id})` }, ...panel.rules.map((own) => rule(x(own), box.top, x(own), box.bottom)), ...this.curves.flatMap((own) => drawCurve(own, x, y)), this.marker),
    ]);
  }

  describe(across, down) {
    const { x, y } = this, found = nearestPoint(this.curves, x, y, across, down);
    filled(this.marker, found ? { cx: found.place[0], cy: found.place[1], r: 3.5 } : { r: 0 }, []);
    const text = (scale, pixel) => `${scale.axis.name}: ${valueText(scale.axis, scale.back(pixel), Math.abs(scale.back(pixel + 0.1) - scale.back(pixel)))}`;
    return found && [found.curve.name, text(y, found.place[1]), text(x, found.place[0])];
  }

  zoom(xs, ys) {
    const view = [xs.map(this.x.back), ys.map(this.y.back).reverse()];
    if (view.every(([low, high]) => high - low > 1e-9 * Math.abs(high))) this.view = view;
    this.draw();
  }

  reset() {
    this.view = undefined;
    this.draw();
  }
}

function chartFigure(node, chart, { name, choices, pinned }) {
  const figure = { name, chart, choices, pinned, hidden: new Set() }, grid = html("div", { class: "panels" });
  const panels = chart.panels.slice(0, chart.shown).map((_, slot) => new ChartPanel(figure, slot));
  const draw = () => {
    const width = columnWidth(grid, panels.length, 250);
    for (const panel of panels) panel.draw(width);
  };
  const named = new Map(chart.panels.flatMap((own) => own.curves).filter((own) => own.name).map((own) => [own.name, own]));
  const swatch = (colour, dashed, band) => html("i", { style: { color: colour, borderTopStyle: dashed ? "dashed" : "solid", borderTopWidth: band ? "10px" : "", opacity: band ? 0.3 : 1 } });
  const toggle = (curve) => (event) => {
    if (!figure.hidden.delete(curve.name)) figure.hidden.add(curve.name);
    event.currentTarget.setAttribute("aria-pressed", !figure.hidden.has(curve.name));
    draw();
  };
  const legend = [...named.values()].map((own) => html("button", { "aria-pressed": "true", onclick: toggle(own) }, swatch(own.colour, own.dashed, own.lower), own.name));
  grid.append(...panels.map((own) => own.plot.node));
  node.replaceChildren(grid, html("div", { class: "legend" }, ...legend, pinned && html("span", {}, swatch(PINNED, true), pinnedName(pinned))));
  return draw;
}

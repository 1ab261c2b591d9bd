// Colour maps on a cut through the body, and pictures of fringes.

const BAR = 74, LARGEST_MOVE = 0.1; // the room for a colour bar in pixels; the share of a map that the largest displacement takes

function timeSlider(labels, state, draw, opening = labels.length - 1) {
  state.frame = labels.includes(state.label) ? labels.indexOf(state.label) : opening;
  const output = html("output", {}, labels[state.frame]);
  const slide = (event) => {
    state.frame = +event.target.value;
    output.textContent = state.label = labels[state.frame];
    draw();
  };
  return [labels.length > 1 && html("input", { type: "range", "aria-label": "Time", min: 0, max: labels.length - 1, value: state.frame, oninput: slide }), output];
}

// The box of a flat view, as large as fits and of the given ratio of height to width.
function flatBox(width, yAxis, yView, ratio, right, tallest) {
  const left = 26 + widestTick(yAxis, yView, 200), across = Math.min(width - left - right, ratio ? tallest / ratio : Infinity);
  return { left, right: left + Math.round(across), top: 8, bottom: 8 + Math.round(ratio ? across * ratio : 190) };
}

function colourBar(axis, palette, box) {
  const x = box.right + 8, scale = scaleOf(axis, axis.limits, box.bottom, box.top), id = `bar-${clipCount++}`, stops = palette.split(" ");
  const ticks = ticksOf(scale, 36), size = Math.min(12, (12 * (BAR - 26)) / widestTick(axis, axis.limits, box.bottom - box.top));
  return svg("g", {},
    svg("linearGradient", { id, x1: 0, x2: 0, y1: 1, y2: 0 }, ...stops.map((own, index) => svg("stop", { offset: index / (stops.length - 1), "stop-color": own }))),
    svg("rect", { x, y: box.top, width: 12, height: box.bottom - box.top, fill: `url(#${id})`, stroke: "#525d6b" }),
    ...ticks.map((own) => words(x + 16, scale(fromUnit(axis, own)) + 4, tickText(scale, own), { "text-anchor": "start", "font-size": size })),
    words(x + BAR - 10, box.bottom + 32, axis.unit.name, { "text-anchor": "end" }));
}

class MapFigure {
  constructor(node, maps, { name, choices, palettes }) {
    Object.assign(this, { maps, palettes, state: choices, grid: html("div", { class: "panels" }), note: html("span", { class: "quiet" }) });
    const quantities = Object.keys(maps.scales), state = choices, redraw = () => this.draw();
    state.quantities = quantities.slice(0, 3).map((own, slot) => (quantities.includes(state.quantities?.[slot]) ? state.quantities[slot] : own));
    state.cut = Math.min(state.cut ?? 0, maps.cuts.length - 1);
    state.angle ??= FIRST_VIEW;
    this.plots = state.quantities.map((own, slot) => {
      const owner = { describe: (x, y) => this.describe(slot, x, y), zoom: (xs, ys) => this.zoom(xs, ys), reset: () => this.reset(), turn: (x, y) => this.turn(x, y) };
      const plot = new Plot(`${name}-${slot + 1}`, owner), names = quantities.map((key) => maps.scales[key].name);
      plot.tools.prepend(chooser("Quantity", names, quantities.indexOf(own), (index) => redraw((state.quantities[slot] = quantities[index]))));
      return plot;
    });
    const tick = (key, text) => html("label", {}, html("input", { type: "checkbox", checked: state[key] ? "" : false, onchange: (event) => redraw((state[key] = event.target.checked)) }), ` ${text}`);
    const cuts = maps.cuts.length > 1 && chooser("Cut", maps.cuts.map((own) => own.name), state.cut, (index) => redraw((state.cut = index), (this.view = undefined)));
    [this.deformed, this.scaled] = [tick("deformed", "deformed"), tick("scaled", "to scale")];
    this.grid.append(...this.plots.map((own) => own.node));
    node.replaceChildren(html("div", { class: "controls" }, cuts, ...timeSlider(maps.labels, state, redraw, maps.opening), this.deformed, this.scaled), this.note, this.grid);
  }

  // The largest displacement of a cut in any frame, along some axes.
  largestMove(cut, axes) {
    let largest = 0;
    for (const sheet of cut.sheets)
      for (const axis of axes) for (const own of sheet?.values[cut.motion[axis]] ?? []) if (Math.abs(own) > largest) largest = Math.abs(own);
    return largest;
  }

  explain(cut, largest, factor) {
    const axis = this.maps.scales[cut.motion.findLast(Boolean)], amount = factor ? ` ${numberText(factor, 2)} times` : "";
    this.note.textContent = largest ? `Displacements are magnified${amount}; the largest here is ${valueText(axis, largest)}.` : "Nothing moves here.";
  }

  inSpace(cut, sheet, width, deformed, sharp) {
    const box = { left: 0, right: width - BAR, top: 8, bottom: 8 + Math.min(320, Math.round(0.8 * width)) }, bounds = boundsOf(sheet.points);
    const largest = deformed ? (cut.largest ??= this.largestMove(cut, [0, 1, 2])) : 0, gain = largest && (LARGEST_MOVE * bounds.size) / largest;
    const moves = cut.motion.map((own) => gain && sheet.values[own]), points = sheet.points;
    const place = (point, axis) => points[3 * point + axis] + (moves[axis] ? gain * moves[axis][point] : 0);
    const raster = rasteriseInSpace(place, points.length / 3, sheet.triangles, bounds, this.state.angle, Math.round(sharp * box.right), Math.round(sharp * (box.bottom - box.top)));
    if (deformed) this.explain(cut, largest, gain);
    this.note.append(" Drag to turn it.");
    return { box, raster, decorate: () => compass(raster.project, 30, box.bottom) };
  }

  flat(cut, sheet, width, deformed, sharp) {
    const scaled = cut.trueToScale || this.state.scaled, axes = cut.axes.map((own) => (scaled ? { ...own, knots: [] } : own));
    let views = this.view ?? axes.map((own) => own.limits);
    const spans = views.map(([low, high]) => high - low), ratio = scaled && Math.min(Math.max(spans[1] / spans[0], 0.15), 2.5);
    const box = flatBox(width, axes[1], views[1], ratio, BAR, 330), size = [box.right - box.left, box.bottom - box.top];
    const largest = deformed ? (cut.largestFlat ??= this.largestMove(cut, cut.plane)) : 0, reach = largest ? LARGEST_MOVE * Math.min(...size) : 0;
    if (scaled) {
      const step = Math.max(...spans.map((own, side) => own / (size[side] - 2 * reach)));
      views = views.map(([low, high], side) => [-1, 1].map((sign) => (low + high + sign * step * (size[side] - 2 * reach)) / 2));
    }
    const inner = [scaleOf(axes[0], views[0], box.left + reach, box.right - reach), scaleOf(axes[1], views[1], box.bottom - reach, box.top + reach)];
    const [x, y] = (this.scales = inner), count = (sheet?.points.length ?? 0) / 3;
    const [xs, ys] = inner.map((scale, side) => {
      const places = new Float64Array(count), axis = cut.plane[side], moves = largest && sheet?.values[cut.motion[axis]], points = sheet?.points;
      const gain = ((side ? -1 : 1) * reach) / largest, start = side ? box.top : box.left;
      for (let point = 0; point < count; point++) places[point] = sharp * (scale(points[3 * point + axis]) + (moves ? gain * moves[point] : 0) - start);
      return places;
    });
    if (deformed) this.explain(cut, largest, scaled && (x.back(box.left + reach) - x.back(box.left)) / largest);
    const rules = () => axes[1].knots.slice(1, -1).map(y).filter((own) => own > box.top && own < box.bottom).map((own) => rule(box.left, own, box.right, own, "#9aa3ae"));
    const raster = rasterise(xs, ys, null, sheet?.triangles ?? [], Math.round(sharp * size[0]), Math.round(sharp * size[1]));
    return { box, raster, decorate: () => [drawAxes(box, x, y, false), ...(deformed ? [] : rules())] };
  }

  draw() {
    const { maps, state } = this, cut = maps.cuts[state.cut], sheet = (this.sheet = cut.sheets[state.frame]);
    const deformed = state.deformed && cut.motion.length > 0, solid = cut.motion.every(Boolean) && cut.motion.length > 0;
    const spans = cut.axes.map((own) => own.limits[1] - own.limits[0]);
    this.turning = Boolean(sheet) && (!cut.plane.length || (deformed && solid && !cut.plane.includes(2)));
    this.deformed.hidden = !cut.motion.length;
    this.scaled.hidden = cut.trueToScale;
    this.note.textContent = sheet ? "" : "Nothing is solved in this frame: the crater has gone through.";
    const width = columnWidth(this.grid, this.plots.length, this.turning || (cut.trueToScale && spans[1] > 0.45 * spans[0]) ? 300 : 2000);
    const sharp = this.plots.some((own) => own.moved) ? 1 : Math.min(2, Math.max(devicePixelRatio, 1.25));
    const { box, raster, decorate } = (this.shown = this[this.turning ? "inSpace" : "flat"](cut, sheet, width, deformed, sharp));
    this.plots.forEach((plot, slot) => {
      const axis = maps.scales[state.quantities[slot]], [low, high] = axis.limits, values = sheet?.values[state.quantities[slot]], palette = this.palettes[axis.palette];
      paint(plot.canvas, raster, colourTable(palette), (pixel) => 255 * Math.min(1, Math.max(0, (raster.read(values, pixel) - low) / (high - low))));
      plot.back.hidden = this.turning || !(this.view ?? cut.axes[0].whole);
      plot.back.textContent = this.wide && this.view ? "Zoom in" : "Zoom out";
      plot.draw(width, box.bottom + 38, box, labelOf(axis), [...decorate(), colourBar(axis, palette, box), words(box.right + 8, box.bottom + 32, this.turning || width > 500 ? axis.name : "", { "text-anchor": "end", fill: "#525d6b" })]);
    });
  }

  describe(slot, x, y) {
    const { maps, sheet, shown: { raster, box } } = this, pixel = pixelAt(raster, box, x, y), cut = maps.cuts[this.state.cut];
    const quantity = this.state.quantities[slot], axis = maps.scales[quantity], value = raster.owners[pixel] < 0 ? NaN : raster.read(sheet.values[quantity], pixel);
    if (Number.isNaN(value)) return null;
    const along = cut.plane.length ? cut.axes : maps.cuts.filter((own) => own.plane.length).flatMap((own) => own.axes).filter((own, index, all) => all.findIndex((other) => other.name === own.name) === index);
    const places = along.map((own, side) => {
      const place = raster.read(sheet.points, pixel, 3, cut.plane[side] ?? "xyz".indexOf(own.name));
      return `${own.name} = ${valueText(own, place, Math.min(1e-3 * (own.limits[1] - own.limits[0]), 1e-2 * Math.abs(place)) + 1e-12)}`;
    });
    const singular = /stress/.test(axis.name) && raster.read(sheet.singular, pixel) > 0.5;
    return [`${axis.name}: ${valueText(axis, value, 2e-3 * (axis.limits[1] - axis.limits[0]))}`, singular && "beside a singular place: not a sure value", maps.parts[sheet.parts[raster.owners[pixel] / 3]], places.join(", ")];
  }

  turn(across, down) {
    if (this.turning) this.draw((this.state.angle = turned(this.state.angle, across, down)));
    return this.turning;
  }

  zoom(xs, ys) {
    const view = [xs.map(this.scales[0].back), ys.map(this.scales[1].back).reverse()];
    if (view.every(([low, high]) => high - low > 1e-6 * Math.abs(high))) [this.view, this.wide] = [view, false];
    this.draw();
  }

  // From the view on the heated zone it widens to the whole body, and from any other it goes back.
  reset() {
    const axes = this.maps.cuts[this.state.cut].axes;
    this.wide = !this.view && axes.some((own) => own.whole);
    this.view = this.wide ? axes.map((own) => own.whole ?? own.limits) : undefined;
    this.state.angle = FIRST_VIEW;
    this.draw();
  }
}

function mapFigure(node, maps, setting) {
  const figure = new MapFigure(node, maps, setting);
  return () => figure.draw();
}

function pictureFigure(node, { pictures, axes, labels }, { name, choices }) {
  let views, x, y;
  const draw = () => {
    const shown = views ?? axes.map((own) => own.limits), spans = shown.map(([low, high]) => high - low), width = node.clientWidth || 900;
    const box = flatBox(width, axes[1], shown[1], Math.min(Math.max(spans[1] / spans[0], 0.05), 4), 12, 560), id = `clip-${clipCount++}`;
    [x, y] = [scaleOf(axes[0], shown[0], box.left, box.right), scaleOf(axes[1], shown[1], box.bottom, box.top)];
    const [[left, right], [bottom, top]] = [axes[0].limits.map(x), axes[1].limits.map(y)];
    plot.back.hidden = !views;
    plot.draw(width, box.bottom + 38, box, "Simulated fringes", [
      svg("clipPath", { id }, svg("rect", { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top })),
      svg("image", { href: pictures[choices.frame], x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none", "clip-path": `url(#${id})` }),
      drawAxes(box, x, y, false),
    ]);
  };
  const plot = new Plot(name, {
    describe: (across, down) => [[x, across], [y, down]].map(([scale, pixel]) => `${scale.axis.name} = ${valueText(scale.axis, scale.back(pixel), 1e-3 * (scale.high - scale.low))}`),
    zoom: (xs, ys) => draw((views = [xs.map(x.back), ys.map(y.back).reverse()])),
    reset: () => draw((views = undefined)),
  });
  node.replaceChildren(html("div", { class: "controls" }, ...timeSlider(labels, choices, draw)), plot.node);
  return draw;
}

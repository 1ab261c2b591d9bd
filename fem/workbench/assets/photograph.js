// Placing a photograph: its marks, its mask, and the parameters to fit.

const KINDS = { intensity: "fringes", phase: "a wrapped phase map", "time-average": "fringes of a vibration" };
const MASK_COLOUR = "#e0007b";

async function loadedImage(address) {
  const image = html("img", { src: address, alt: "The photograph", draggable: "false" });
  await image.decode();
  return image;
}

class PhotographView {
  // `known` is its [[measurement]], if the case has one. `actions` are `place` and `fit`.
  async open(file, known, loads, actions) {
    const answer = await resultOf("photograph", { file, mask: known?.mask });
    const image = await loadedImage(answer.picture);
    Object.assign(this, { file, size: answer.size, kind: "intensity", tool: "mark", brush: 0.04, painted: false, known: null });
    this.canvas = html("canvas", { width: image.naturalWidth, height: image.naturalHeight });
    if (answer.mask) this.drawMask(await loadedImage(answer.mask));
    this.overlay = svg("svg", { viewBox: `-0.5 -0.5 ${this.size[0]} ${this.size[1]}`, preserveAspectRatio: "none" });
    this.stage = html("div", { class: "stage", onpointerdown: (event) => this.press(event), onpointermove: (event) => this.paint(event), onpointerup: () => (this.stroke = null) }, image, this.canvas, this.overlay);
    this.table = html("table");
    const tool = (name, text) => html("label", {}, html("input", { type: "radio", name: "tool", value: name, checked: name === "mark" && "", onchange: () => (this.tool = name) }), ` ${text}`);
    const enlarge = (event) => (image.style.width = this.stage.classList.toggle("large", event.target.checked) ? `${Math.max(1400, 2 * image.naturalWidth)}px` : "");
    const kinds = Object.keys(KINDS), scale = known?.pixel_size ? " The case gives its pixel size; marks replace that." : "";
    this.fitted = loads.map((path) => html("input", { type: "checkbox", value: path, checked: "" }));
    this.others = html("input", { "aria-label": "Other parameters", placeholder: "others, as layer.coating.thickness", size: 32 });
    byId("photograph").replaceChildren(html("div", { class: "form" },
      html("p", {}, html("b", {}, file), " shows ", (this.kinds = chooser("Kind of picture", Object.values(KINDS), 0, (index) => (this.kind = kinds[index])))),
      html("p", { class: "quiet" }, `Click two marks whose places on the surface you know, or four if the view is oblique. Paint over what is not to count, such as leads and shadows.${scale}`),
      html("p", {}, tool("mark", "mark"), tool("paint", "paint the mask"), tool("erase", "erase it"),
        html("label", {}, "brush ", html("input", { type: "range", min: 0.005, max: 0.15, step: 0.005, value: this.brush, oninput: (event) => (this.brush = +event.target.value) })),
        html("label", {}, html("input", { type: "checkbox", onchange: enlarge }), " enlarge")),
      html("div", { class: "window" }, this.stage), this.table,
      html("p", {}, "Fit ", ...this.fitted.map((own) => html("label", {}, own, ` ${own.value}`)), this.others),
      html("p", {}, html("button", { onclick: attempt(actions.fit) }, "Put it in the case and fit"), " ", html("button", { onclick: attempt(actions.place) }, "Only put it in the case"))));
    this.follow(known);
  }

  // The text is the truth: where its [[measurement]] changes, the marks follow.
  follow(known) {
    const typed = (own) => `${Number((1e3 * own).toPrecision(9))} mm`, seen = JSON.stringify(known ?? {});
    if (seen === this.known) return;
    Object.assign(this, { known: seen, placed: Boolean(known), kind: known?.kind ?? this.kind });
    this.marks = (known?.pixels ?? []).map((pixel, index) => ({ pixel, point: known.points[index].map(typed) }));
    this.kinds.selectedIndex = Object.keys(KINDS).indexOf(this.kind);
    this.drawMarks();
  }

  drawMask(image) {
    const { width, height } = this.canvas, pen = this.canvas.getContext("2d");
    pen.drawImage(image, 0, 0, width, height);
    const pixels = pen.getImageData(0, 0, width, height), brightest = pixels.data.reduce((most, own, index) => (index % 4 ? most : Math.max(most, own)), 0);
    for (let index = 0; index < pixels.data.length; index += 4) pixels.data.set([...colourParts(MASK_COLOUR), 255 * (pixels.data[index] <= brightest / 2)], index);
    pen.putImageData(pixels, 0, 0);
  }

  // As shares of the picture's width and height.
  at(event) {
    const bounds = this.stage.getBoundingClientRect();
    return [(event.clientX - bounds.left) / bounds.width, (event.clientY - bounds.top) / bounds.height];
  }

  press(event) {
    if (event.button) return;
    if (this.tool !== "mark") {
      this.stage.setPointerCapture(event.pointerId);
      this.stroke = this.at(event);
      return this.paint(event);
    }
    // The middle of the first pixel is (0, 0).
    this.marks.push({ pixel: this.at(event).map((own, axis) => own * this.size[axis] - 0.5), point: ["", ""] });
    this.drawMarks();
  }

  paint(event) {
    if (!this.stroke) return;
    const pen = this.canvas.getContext("2d"), { width, height } = this.canvas, [from, to] = [this.stroke, (this.stroke = this.at(event))];
    Object.assign(pen, { globalCompositeOperation: this.tool === "erase" ? "destination-out" : "source-over", strokeStyle: MASK_COLOUR, lineCap: "round", lineWidth: this.brush * Math.max(width, height) });
    pen.beginPath();
    pen.moveTo(from[0] * width, from[1] * height);
    pen.lineTo(to[0] * width + 0.01, to[1] * height);
    pen.stroke();
    this.painted = true;
  }

  drawMarks() {
    const reach = Math.max(...this.size) / 50, style = { stroke: "#00d0ff", "stroke-width": 1.5, "vector-effect": "non-scaling-stroke", fill: "none" };
    this.overlay.replaceChildren(...this.marks.flatMap(({ pixel: [x, y] }, index) => [
      svg("path", { d: `M${x - reach} ${y}h${2 * reach}M${x} ${y - reach}v${2 * reach}`, ...style }),
      svg("text", { x: x + reach / 2, y: y - reach / 2, fill: "#00d0ff", "font-size": 1.5 * reach, "font-weight": "bold" }, String(index + 1)),
    ]));
    const field = (mark, index, axis) => html("td", {}, html("input", { "aria-label": `${"xy"[axis]} of mark ${index + 1}`, value: mark.point[axis], placeholder: "mm", oninput: (event) => (mark.point[axis] = event.target.value) }));
    const rows = this.marks.map((mark, index) => html("tr", {}, html("td", {}, String(index + 1)), html("td", {}, mark.pixel.map((own) => own.toFixed(1)).join(", ")), field(mark, index, 0), field(mark, index, 1),
      html("td", {}, html("button", { onclick: () => this.drawMarks(this.marks.splice(index, 1)) }, "Remove"))));
    this.table.replaceChildren(...(rows.length ? [html("tr", {}, ...["mark", "column, row", "x, in mm or with a unit", "y", ""].map((own) => html("th", {}, own))), ...rows] : []));
  }

  get unplaced() {
    return Boolean(this.file) && (this.painted || (!this.placed && this.marks.length > 0));
  }

  get parameters() {
    return [...this.fitted.filter((own) => own.checked).map((own) => own.value), ...this.others.value.split(",").map((own) => own.trim()).filter(Boolean)];
  }

  get placement() {
    if (this.marks.length === 1 || !(this.marks.length || this.placed)) throw new Error("Click at least two marks in the picture, and give their places.");
    if (this.marks.some((mark) => mark.point.some((own) => !own.trim()))) throw new Error("Give the x and the y of every mark, or remove it.");
    const marks = this.marks.map(({ pixel, point }) => ({ pixel, point: point.map((own) => (/\d\.?\s*$/.test(own) ? `${own.trim()} mm` : own.trim())) }));
    return { file: this.file, kind: this.kind, marks, painted: this.painted && this.canvas.toDataURL().split(",")[1] };
  }
}

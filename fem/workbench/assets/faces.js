// A mesh whose faces give their names when they are clicked.

const FACE_COLOURS = "#1f6fb2 #e07b00 #2a9d4b #7b52ab #8c564b #d6479f #9a9a00 #00a0b0 #6aa5d8 #f0b060 #7fcf95 #b598d8".split(" ");
const REGION_COLOURS = "#f3d9b1 #c9d6e3 #cfe6c8 #e9cfe0".split(" "), CHOSEN_COLOUR = "#ff2030";
const quoted = (text) => JSON.stringify(text);

function firstCase(file, { regions, solid, hasUnit }, unit, section, face) {
  return [
    `title = ${quoted(file)}`, "", "[body]", 'shape = "mesh"', `file = ${quoted(file)}`, ...(hasUnit ? [] : [`unit = ${quoted(unit)}`]), `section = ${quoted(solid ? "solid" : section)}`, "",
    ...(regions.length ? regions : ["all"]).flatMap((name) => ["[[region]]", `name = ${quoted(name)}`, 'material = "stainless-steel"   # change it to your own', ""]),
    "[[heat]]", 'type = "flux"', `on = ${quoted(face)}`, 'value = "100 kW/m^2"', "", "[time]", 'end = "10 s"', "frames = 5", "",
  ].join("\n");
}

class FacesView {
  // `actions` are `insert` and `start`, each of a text.
  async open(file, actions) {
    const answer = await resultOf("faces", { file }), mesh = await unpack(answer.mesh);
    Object.assign(this, { answer, mesh, actions, chosen: null, bounds: boundsOf(mesh.points), plot: new Plot("faces", this), names: html("p", { role: "status" }, "Click a face for its name.") });
    this.firstView = this.view = answer.solid ? FIRST_VIEW : { turn: -Math.PI / 2, tilt: Math.PI / 2, zoom: 1 };
    const units = ["choose its unit", "m", "cm", "mm", "um", "in"], sections = ["plane-strain", "plane-stress", "generalized", "axisymmetric"];
    const [unit, section] = [["Unit", units], ["Section", sections]].map(([label, names]) => chooser(label, names, 0, () => {}));
    const start = attempt(() => {
      if (!answer.hasUnit && !unit.selectedIndex) throw new Error("Choose the unit of the file's coordinates; it does not say.");
      if (!this.chosen?.face) throw new Error("Click the face that is heated first.");
      return actions.start(firstCase(file, answer, unit.value, section.value, this.chosen.name));
    });
    const size = answer.size.slice(0, 2 + answer.solid).map((own) => numberText(own, 4)).join(" × ");
    const zoom = html("input", { type: "range", min: 0, max: 5, step: 0.05, value: 0, oninput: (event) => this.draw((this.view = { ...this.view, zoom: 2 ** event.target.value })) });
    this.plot.tools.hidden = true;
    byId("faces").replaceChildren(html("div", { class: "form" },
      html("p", {}, html("b", {}, file), ` is ${size} ${answer.hasUnit ? "mm" : "in its own unit"}. Drag to ${answer.solid ? "turn" : "move"} it. `, html("label", {}, "zoom ", zoom)),
      this.plot.node, this.names,
      html("p", {}, !answer.hasUnit && unit, " ", !answer.solid && section, " ", html("button", { onclick: start }, "Start a new case on it"))));
  }

  draw() {
    const { points, triangles, owners } = this.mesh, width = this.plot.node.clientWidth || 700, height = Math.round(Math.min(0.7 * width, 0.6 * innerHeight));
    const fit = this.answer.solid ? 1 : 0.88 * Math.min(width / this.answer.size[0], height / this.answer.size[1]) * 1e3 * (this.bounds.size / Math.min(width, 1.15 * height));
    // In a section the faces come after the cells, and so lie over them.
    this.raster = rasteriseInSpace((point, axis) => points[3 * point + axis], points.length / 3, triangles, this.bounds, { ...this.view, zoom: fit * this.view.zoom, flat: !this.answer.solid }, width, height);
    const firsts = [...new Set(this.answer.names.map((own) => own.faces[0] ?? own.regions[0]))];
    const table = this.answer.names.flatMap(({ faces, regions }) => {
      const colours = faces.length ? FACE_COLOURS : REGION_COLOURS, chosen = this.chosen && (this.chosen.face ? faces : faces.length ? [] : regions).includes(this.chosen.name);
      return colourParts(chosen ? CHOSEN_COLOUR : colours[firsts.indexOf(faces[0] ?? regions[0]) % colours.length]);
    });
    paint(this.plot.canvas, this.raster, table, (pixel) => owners[this.raster.owners[pixel] / 3]);
    this.plot.draw(width, height, { left: 0, top: 0, right: width, bottom: height }, "The mesh", this.answer.solid ? compass(this.raster.project, 35, height - 35) : []);
  }

  namesAt(x, y) {
    const triangle = this.raster.owners[pixelAt(this.raster, this.plot.box, x, y)];
    return triangle < 0 ? null : this.answer.names[this.mesh.owners[triangle / 3]];
  }

  describe(x, y) {
    const own = this.namesAt(x, y);
    return own && [own.faces[0] ?? own.regions[0]];
  }

  click(x, y) {
    const own = this.namesAt(x, y);
    if (!own) return;
    const buttons = (names) => names.flatMap((name) => [html("button", { title: "Put this name at the caret", onclick: () => this.actions.insert(quoted(name)) }, name), " "]);
    this.chosen = { face: own.faces.length > 0, name: own.faces[0] ?? own.regions[0] };
    this.names.replaceChildren(...(own.faces.length ? ["This face is ", ...buttons(own.faces), "of the region "] : ["This region is "]), ...buttons(own.regions), html("span", { class: "quiet" }, "Press a name to put it into the text."));
    this.draw();
  }

  turn(across, down) {
    if (this.answer.solid) this.view = turned(this.view, across, down);
    else [across, -down].forEach((own, axis) => (this.bounds.middle[axis] -= own / this.raster.scale));
    this.draw();
    return true;
  }

  reset() {
    [this.view, this.bounds] = [{ ...this.firstView, zoom: this.view.zoom }, boundsOf(this.mesh.points)];
    this.draw();
  }
}

// Paints triangles. For each pixel it keeps which one is nearest and where in it the pixel lies, so that any quantity
// can be coloured, or read under the pointer, without painting again.

function rasterise(xs, ys, nearness, triangles, width, height) {
  const owners = new Int32Array(width * height).fill(-1), first = new Float32Array(width * height), second = new Float32Array(width * height);
  const front = nearness && new Float32Array(width * height).fill(-Infinity);
  for (let own = 0; own < triangles.length; own += 3) {
    const a = triangles[own], b = triangles[own + 1], c = triangles[own + 2];
    const xa = xs[a] - xs[c], ya = ys[a] - ys[c], xb = xs[b] - xs[c], yb = ys[b] - ys[c], area = xa * yb - xb * ya;
    if (!area) continue;
    const left = Math.max(0, Math.ceil(Math.min(xs[a], xs[b], xs[c]) - 0.5)), right = Math.min(width - 1, Math.max(xs[a], xs[b], xs[c]) - 0.5);
    const top = Math.max(0, Math.ceil(Math.min(ys[a], ys[b], ys[c]) - 0.5)), bottom = Math.min(height - 1, Math.max(ys[a], ys[b], ys[c]) - 0.5);
    for (let row = top; row <= bottom; row++)
      for (let column = left; column <= right; column++) {
        const x = column + 0.5 - xs[c], y = row + 0.5 - ys[c], u = (x * yb - xb * y) / area, v = (xa * y - x * ya) / area, pixel = row * width + column;
        if (u < -1e-3 || v < -1e-3 || u + v > 1.001) continue;
        if (front) {
          const here = u * nearness[a] + v * nearness[b] + (1 - u - v) * nearness[c];
          if (here < front[pixel]) continue;
          front[pixel] = here;
        }
        owners[pixel] = own;
        first[pixel] = u;
        second[pixel] = v;
      }
  }
  const read = (values, pixel, stride = 1, offset = 0) => {
    const own = owners[pixel], u = first[pixel], v = second[pixel];
    return u * values[stride * triangles[own] + offset] + v * values[stride * triangles[own + 1] + offset] + (1 - u - v) * values[stride * triangles[own + 2] + offset];
  };
  return { width, height, owners, read };
}

// The brightness of each triangle of a view in 3D.
function lighting(xs, ys, zs, triangles) {
  const light = new Float32Array(triangles.length / 3);
  for (let own = 0; own < triangles.length; own += 3) {
    const [u, v] = [1, 2].map((corner) => [xs, ys, zs].map((axis) => axis[triangles[own + corner]] - axis[triangles[own]]));
    const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
    light[own / 3] = 0.7 + (0.3 * Math.abs(normal[2])) / (Math.hypot(...normal) || 1);
  }
  return light;
}

function boundsOf(points) {
  const low = [Infinity, Infinity, Infinity], high = low.map((own) => -own);
  points.forEach((own, index) => {
    low[index % 3] = Math.min(low[index % 3], own);
    high[index % 3] = Math.max(high[index % 3], own);
  });
  return { middle: low.map((own, axis) => (own + high[axis]) / 2), size: Math.hypot(...low.map((own, axis) => high[axis] - own)) };
}

// Seen from `turn` radians about z and `tilt` above the xy plane. `place(point, axis)` gives a coordinate.
function rasteriseInSpace(place, count, triangles, { middle, size }, { turn, tilt, zoom = 1, flat = false }, width, height) {
  const [xs, ys, zs] = [0, 1, 2].map(() => new Float64Array(count)), scale = (zoom * Math.min(width, 1.15 * height)) / size;
  const project = (x, y, z) => {
    const out = x * Math.cos(turn) + y * Math.sin(turn);
    return [y * Math.cos(turn) - x * Math.sin(turn), out * Math.sin(tilt) - z * Math.cos(tilt), out * Math.cos(tilt) + z * Math.sin(tilt)];
  };
  for (let point = 0; point < count; point++) {
    const [x, y, z] = project(place(point, 0) - middle[0], place(point, 1) - middle[1], place(point, 2) - middle[2]);
    [xs[point], ys[point], zs[point]] = [width / 2 + scale * x, height / 2 + scale * y, scale * z];
  }
  return { ...rasterise(xs, ys, flat ? null : zs, triangles, width, height), light: lighting(xs, ys, zs, triangles), project, scale };
}

const FIRST_VIEW = { turn: -0.915, tilt: 0.5, zoom: 1 };

function turned(view, across, down) {
  return { ...view, turn: view.turn - across / 90, tilt: Math.min(1.55, Math.max(-1.55, view.tilt + down / 90)) };
}

function compass(project, x, y) {
  return [..."xyz"].flatMap((name, axis) => {
    const [across, down] = project(...[0, 1, 2].map((own) => +(own === axis)));
    return [svg("line", { x1: x, y1: y, x2: x + 18 * across, y2: y + 18 * down, stroke: "#525d6b" }), words(x + 26 * across, y + 26 * down + 4, name)];
  });
}

const colourParts = (colour) => [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16));

function colourTable(palette) {
  const stops = palette.split(" ").map(colourParts), places = stops.map((_, index) => (255 * index) / (stops.length - 1));
  const parts = [0, 1, 2].map((part) => stops.map((own) => own[part]));
  return Uint8Array.from({ length: 768 }, (_, index) => interpolate(places, parts[index % 3], Math.floor(index / 3)));
}

// `shadeOf(pixel)` gives a row of the table, or NaN to leave the pixel clear.
function paint(canvas, raster, table, shadeOf) {
  Object.assign(canvas, { width: raster.width, height: raster.height, hidden: false });
  const image = new ImageData(raster.width, raster.height), { owners, light } = raster, data = image.data;
  for (let pixel = 0; pixel < owners.length; pixel++) {
    const shade = owners[pixel] < 0 ? NaN : shadeOf(pixel);
    if (Number.isNaN(shade)) continue;
    const brightness = light ? light[owners[pixel] / 3] : 1, row = 3 * Math.round(shade);
    for (let part = 0; part < 3; part++) data[4 * pixel + part] = brightness * table[row + part];
    data[4 * pixel + 3] = 255;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function pixelAt(raster, box, x, y) {
  const column = Math.min(raster.width - 1, Math.floor(((x - box.left) / (box.right - box.left)) * raster.width));
  return column + raster.width * Math.min(raster.height - 1, Math.floor(((y - box.top) / (box.bottom - box.top)) * raster.height));
}

// Unpacks what packing.py wrote, and makes elements. Text is only ever set as text.
"use strict";

const ARRAY_TYPES = { levels: Uint16Array, whole: Int32Array, single: Float32Array, double: Float64Array };
const MISSING_LEVEL = 65535;

function decodeArray(bytes, start, [kind, count, low, step]) {
  const size = ARRAY_TYPES[kind].BYTES_PER_ELEMENT, joined = new Uint8Array(count * size);
  for (let rank = 0; rank < size; rank++)
    for (let index = 0; index < count; index++) joined[index * size + rank] = bytes[start + rank * count + index];
  const values = new ARRAY_TYPES[kind](joined.buffer);
  if (kind === "single" || kind === "double") return values;
  for (let index = 1; index < count; index++) values[index] += values[index - 1];
  if (kind === "whole") return values;
  const real = new Float64Array(count);
  for (let index = 0; index < count; index++) real[index] = values[index] === MISSING_LEVEL ? NaN : low + step * values[index];
  return real;
}

// An array is decoded when it is first read: most belong to frames and quantities that nobody looks at.
async function unpack({ content, arrays, block }) {
  const text = atob(block), packed = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer()), starts = [0], decoded = [];
  for (const [kind, count] of arrays) starts.push(starts.at(-1) + count * ARRAY_TYPES[kind].BYTES_PER_ELEMENT);
  const revive = (node) => {
    for (const [key, own] of Object.entries(node)) {
      if (!own || typeof own !== "object") continue;
      const index = own.array;
      if (typeof index !== "number") revive(own);
      else Object.defineProperty(node, key, { get: () => (decoded[index] ??= decodeArray(bytes, starts[index], arrays[index])) });
    }
    return node;
  };
  return revive(content);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.filter((own) => own !== false && own !== null && own !== undefined));
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function chooser(label, names, chosen, onChoice) {
  const select = html("select", { "aria-label": label, onchange: () => onChoice(select.selectedIndex) }, ...names.map((name) => html("option", {}, name)));
  select.selectedIndex = chosen;
  return select;
}

// The case's text, with its problems marked on their lines, and a slider for the number under the caret.

const WHOLE_KEYS = /^(frames|count|repeat|points|pixels|size_limit|column)$/, SIGNED_KEYS = /^(at|from|to|origin|path|light|view|lamp|camera|shear)$/;
const LINE_HEIGHT = 19, WIDEST_FACTOR = 4, ONE_STEP = 800, MOST_STEPS = 500; // the third is in ms

// The number that the caret touches, or else the first on its line; none in a comment, a key or a heading.
function numberAt(text, caret) {
  const start = text.lastIndexOf("\n", caret - 1) + 1 * (caret > 0), line = text.slice(start).split("\n", 1)[0];
  const code = line.match(/^(?:"(?:\\.|[^"\\])*"?|'[^']*'?|[^#"'])*/)[0], first = code.match(/^\s*[\w."' -]+=/)?.[0].length ?? 0;
  if (/^\s*\[+\s*[A-Za-z]/.test(code)) return null;
  const key = [...text.slice(0, start + code.length).matchAll(/^\s*([\w.]+)\s*=/gm)].at(-1)?.[1] ?? "";
  if (/^(title|name|material|file|image|mask|structure|source|on|in|layer|probe|format)$/.test(key)) return null;
  const found = [...code.matchAll(/"[^"]*"|'[^']*'|[^"']+/g)].flatMap((piece) => {
    const quoted = /^["']/.test(piece[0]), pattern = quoted ? /(?<![\w.^]|\^[-−(]|\d,)[-−–+]?(?:[1-9]\d{0,2}(?:[\s'’_]\d{3})+(?!\d)(?:[.,]\d+)?|[1-9]\d{0,2}(?:(?:,\d{3}){2,}(?:\.\d+)?|,\d{3}\.\d+|(?:\.\d{3})+,\d+|(?:\.\d{3}){2,})|\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-−+]?\d+)?/g : /(?<![\w.])[-+]?\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?/g;
    // In a formula, a sign after an operand is an operator; and a power of ten belongs to the number before it.
    return [...piece[0].matchAll(pattern)].filter((own) => piece.index + own.index >= first && !/^(\^|[⁰-⁹⁻¹²³])/.test(piece[0].slice(own.index + own[0].length))).map((own) => {
      const operator = +(quoted && /^[-−–+]/.test(own[0]) && /[\w)]\s*$/.test(piece[0].slice(0, own.index)));
      return { start: start + piece.index + own.index + operator, digits: own[0].slice(operator), unit: quoted ? piece[0].slice(own.index + own[0].length, -1) : "", quoted };
    });
  });
  const number = found.findLast((own) => own.start <= caret) ?? found[0];
  return number ? { ...number, key, value: valueOf(number.digits) } : null;
}

// A mark groups digits if it comes twice, or before the other mark.
function valueOf(digits) {
  const plain = digits.replace(/[\s'’_]/g, "").replace(/[−–]/g, "-"), marks = plain.match(/[.,]/g) ?? [];
  return Number((marks.length > 1 ? plain.replaceAll(marks[0], "") : plain).replace(",", "."));
}

// `share` runs from -1 to 1. Sizes slide by a factor; places, zeros and degrees by a distance.
function slid({ value, key, unit, quoted }, share) {
  const linear = !value || SIGNED_KEYS.test(key) || /°|deg/.test(unit);
  const moved = linear ? value + share * Math.max(2 * Math.abs(value), quoted ? 10 : value ? 0 : 0.01) : value * WIDEST_FACTOR ** share;
  if (WHOLE_KEYS.test(key) && !quoted && Number.isInteger(value)) return String(Math.max(1, Math.round(moved)));
  const rounded = Number(moved.toPrecision(3));
  return Math.abs(rounded) >= 1e5 ? rounded.toExponential().replace("+", "") : String(rounded);
}

class Editor {
  constructor(onChange) {
    Object.assign(this, { area: byId("text"), slider: byId("slider"), onChange, marks: new Map(), past: [], future: [] });
    this.area.addEventListener("input", () => this.changed(false, "typing"));
    this.area.addEventListener("beforeinput", (event) => event.inputType.startsWith("history") && (event.preventDefault(), this.travel(event.inputType === "historyUndo")));
    addEventListener("keydown", (event) => {
      const key = event.key.toLowerCase(), elsewhere = event.target !== this.slider && event.target.matches("input");
      if (!(event.ctrlKey || event.metaKey) || event.altKey || !"zy".includes(key) || elsewhere) return;
      event.preventDefault();
      this.travel(key === "z" && !event.shiftKey);
    });
    this.area.addEventListener("scroll", () => this.drawLines());
    for (const event of ["keyup", "click", "select"]) this.area.addEventListener(event, () => document.activeElement === this.area && this.choose(this.area.selectionStart));
    this.slider.addEventListener("input", () => this.slide());
    this.slider.addEventListener("change", () => Math.abs(this.slider.value) === 100 && this.choose(this.number.start));
    new ResizeObserver(() => this.drawLines()).observe(this.area);
  }

  get text() {
    return this.area.value;
  }

  replace(start, end, text) {
    const top = this.area.scrollTop;
    this.area.focus();
    this.area.setRangeText(text, start, end, "end");
    this.area.scrollTop = top;
    this.changed(false);
  }

  // The browser's own history knows nothing of slides, and outlives a file; so the editor keeps one. A run of
  // typing, or of sliding, is one step.
  note(kind) {
    const { past } = this, now = performance.now(), joined = kind && past.at(-1)?.kind === kind && now - past.at(-1).when < ONE_STEP;
    if (past.at(-1)?.text === this.text) return;
    past.splice(past.length - joined, 1, { text: this.text, caret: this.area.selectionEnd, kind, when: now });
    past.splice(0, past.length - MOST_STEPS);
    this.future = [];
  }

  travel(back) {
    const [from, to] = back ? [this.past, this.future] : [this.future, this.past], top = this.area.scrollTop;
    if (from.length <= back) return;
    to.push(from.pop());
    const { text, caret } = Object.assign(this.past.at(-1), { kind: null });
    this.area.value = text;
    this.area.setSelectionRange(caret, caret);
    this.area.scrollTop = top;
    this.changed(false);
  }

  rewrite(text) {
    if (text !== this.text) this.replace(0, this.text.length, text);
  }

  load(text) {
    this.past = [];
    this.area.value = text;
    this.area.setSelectionRange(0, 0);
    this.area.scrollTop = 0;
    this.mark([], []);
    this.changed(false);
  }

  changed(sliding, kind = sliding && "sliding") {
    this.note(kind);
    this.drawLines();
    if (!sliding) this.choose(this.area.selectionStart);
    this.onChange(sliding);
  }

  choose(caret) {
    this.number = numberAt(this.text, caret);
    Object.assign(this.slider, { disabled: !this.number, value: 0 });
    this.length = this.number?.digits.length;
    this.label(this.number?.digits);
  }

  label(digits) {
    const unit = this.number?.unit.length < 16 ? this.number.unit : "";
    byId("slid").textContent = this.number ? `${this.number.key} = ${digits}${unit}` : "Click a number to slide it.";
  }

  slide() {
    const share = this.slider.value / 100, digits = share ? slid(this.number, share) : this.number.digits;
    this.area.setRangeText(digits, this.number.start, this.number.start + this.length);
    this.length = digits.length;
    this.label(digits);
    this.changed(true);
  }

  drawLines() {
    const first = Math.floor(this.area.scrollTop / LINE_HEIGHT), count = Math.min(this.text.split("\n").length - first, Math.ceil(this.area.clientHeight / LINE_HEIGHT) + 1);
    byId("lines").style.top = `${first * LINE_HEIGHT - this.area.scrollTop}px`;
    byId("lines").replaceChildren(...Array.from({ length: count }, (_, index) => html("div", { class: this.marks.get(first + index + 1) }, String(first + index + 1))));
  }

  goTo(line) {
    const start = this.text.split("\n", line - 1).reduce((sum, own) => sum + own.length + 1, 0);
    this.area.focus();
    this.area.setSelectionRange(start, start);
    this.area.scrollTop = (line - 4) * LINE_HEIGHT;
  }

  mark(errors, doubts, name = "") {
    const problems = [...errors.map((own) => [own, "error"]), ...doubts.map((own) => [own, "doubt"])].map(([whole, kind]) => {
      const message = whole.startsWith(name) ? whole.slice(name.length).replace(/^[,:] /, "") : whole;
      return { message, kind, line: Number(message.match(/^line (\d+):/)?.[1]) };
    });
    this.marks = new Map(problems.toReversed().map((own) => [own.line, own.kind]));
    byId("problems").replaceChildren(...problems.map((own) => html("li", { class: own.kind, onclick: () => own.line && this.goTo(own.line) }, own.message)));
    this.drawLines();
  }
}

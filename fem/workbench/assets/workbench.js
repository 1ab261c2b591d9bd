// The workbench: the text is the one truth, and every other part follows it or changes it.

const TYPING_PAUSE = 250, WORTH_FINISHING = 700; // ms; a younger solve is left to finish, since ending it costs as much
const state = { opened: null, about: null, solved: null, pinned: null, choices: {}, timer: null, solving: false, comparedText: null };
const editor = new Editor(onChange), photograph = new PhotographView(), faces = new FacesView();
const current = () => ({ name: byId("name").value.trim(), text: editor.text });
const isChanged = () => state.opened && editor.text !== state.opened.text;

function showView(name) {
  for (const tab of byId("tabs").children) {
    tab.setAttribute("aria-pressed", tab.dataset.view === name);
    tab.hidden &&= tab.dataset.view !== name;
    byId(tab.dataset.view).hidden = tab.dataset.view !== name;
  }
  byId("pin").hidden = name !== "report";
}

function showState() {
  const unsaved = isChanged() || !state.opened.version || current().name !== state.opened.name, stale = state.solved?.text !== editor.text;
  byId("saved").textContent = unsaved ? "not saved" : "saved";
  document.title = `${current().name}${unsaved ? " *" : ""} · coatfem`;
  byId("report").classList.toggle("stale", stale);
  byId("report").classList.toggle("outdated", stale && Boolean(state.solved) && !state.solving && !state.timer);
  for (const own of ["stale", "outdated"]) byId("comparison").classList.toggle(own, state.comparedText !== null && state.comparedText !== editor.text);
  byId("again").hidden = state.solving || Boolean(state.timer) || !stale;
}

function onChange(sliding) {
  clearTimeout(state.timer);
  for (const own of byId("report").querySelectorAll(".fresh")) own.classList.remove("fresh");
  state.timer = setTimeout(solve, sliding ? 0 : TYPING_PAUSE);
  showState();
}

const parsed = (page) => document.adoptNode(new DOMParser().parseFromString(page, "text/html").querySelector("main"));
const cardsOf = (root) => new Map([...root.querySelectorAll(".card")].map((card) => [card.firstChild.textContent, card]));

function compareWithPinned(root, text) {
  const { pinned } = state;
  for (const own of root.querySelectorAll(".pinned")) own.remove();
  if (pinned) {
    const before = cardsOf(pinned.root), lines = (whole) => whole.split("\n").map((own) => own.trim()), [now, then] = [text, pinned.text].map(lines);
    for (const [question, card] of cardsOf(root)) card.append(html("span", { class: "pinned" }, `pinned: ${before.get(question)?.querySelector("b").textContent ?? "none"}`));
    const differing = then.filter((own, index) => own && (then.length === now.length ? own !== now[index] : !now.includes(own)));
    const had = differing.length ? ` It had ${differing.slice(0, 4).join("; ")}${differing.length > 4 ? "; …" : ""}` : "";
    root.querySelector(".verdict").after(html("p", { class: "pinned" }, `Pinned: ${pinned.root.querySelector(".verdict b").textContent}.${had}`));
  }
}

function drawSolved() {
  const { root, content, text } = state.solved, view = byId("report"), top = view.scrollTop;
  state.observer?.disconnect();
  view.replaceChildren(root);
  compareWithPinned(root, text);
  state.observer = drawReport(root, content, state.choices, state.pinned?.content);
  view.scrollTop = top;
}

// The numbers come before the plots, which stay faded until they follow.
function drawHeadlines(page, text) {
  const fresh = parsed(page), old = byId("report").querySelector("main");
  compareWithPinned(fresh, text);
  fresh.querySelector("footer").remove();
  for (const own of fresh.children) own.classList.toggle("fresh", text === editor.text);
  if (!old) return byId("report").replaceChildren(fresh);
  for (const own of old.querySelectorAll(":scope > :is(h1, .quiet, .verdict, .pinned, .cards)")) own.remove();
  old.prepend(...fresh.children);
  state.solved &&= { ...state.solved, text: null };
}

function takeAbout(about, { name, text }) {
  Object.assign(state, { about, aboutText: text });
  editor.mark([], about.doubts, name);
  if (photograph.file) photograph.follow(measurementOf(photograph.file));
  byId("tabs").querySelector("[data-view=photograph]").hidden = !(about.measurements.length || photograph.file);
  byId("tabs").querySelector("[data-view=faces]").hidden = !(about.mesh || faces.answer);
}

// When each file that a text names was last changed.
async function stampsOf(text) {
  const names = [...text.matchAll(/["']([^"'\n]{1,200}\.[A-Za-z]\w{0,5})["']/g)].map((own) => own[1].replace(/\\+/g, "/"));
  return names.length ? String((await ask("/stamps", { names })).stamps) : "";
}

async function followFiles() {
  const { solved } = state;
  if (solved?.text === editor.text && !running && (await stampsOf(solved.text)) !== solved.stamps) {
    solved.text = null;
    onChange(false);
  }
}

async function solve() {
  const age = running?.name === "solve" ? performance.now() - running.since : Infinity;
  state.timer = null;
  if (running && running.name !== "solve" && running.name !== "fit") return void (state.timer = setTimeout(solve, 50));
  if (age < WORTH_FINISHING) return void (state.timer = setTimeout(solve, 10));
  const sent = current(), turn = (state.solving = {});
  showState();
  try {
    const stamps = stampsOf(sent.text).catch(() => "");
    const answer = await runJob("solve", sent, (own) => {
      if (own.about) takeAbout(own.about, sent);
      if (own.headlines) drawHeadlines(own.headlines, sent.text);
    });
    if (answer.error && sent.text === editor.text) editor.mark(answer.error.split("\n"), [], sent.name);
    if (answer.page) {
      const root = parsed(answer.page), content = await readReport(root);
      state.solved = { root, content, text: sent.text, stamps: await stamps };
      byId("pin").disabled = false;
      drawSolved();
    }
  } catch (error) {
    if (error.name !== "AbortError") tell(error.message);
  }
  if (state.solving === turn) state.solving = false;
  showState();
}

async function listCases() {
  const listing = await ask("/listing"), option = (text, wanted) => Object.assign(html("option", {}, text), { wanted });
  byId("name").title = `In ${listing.folder}`;
  byId("open").replaceChildren(html("option", {}, "Open…"),
    html("optgroup", { label: "In this folder" }, ...listing.cases.map((name) => option(name, { name }))),
    html("optgroup", { label: "Examples" }, ...Object.entries(listing.examples).map(([example, title]) => option(`${example}: ${title}`, { example }))));
  return listing;
}

const mayLeave = () => !isChanged() || confirm("Lose the changes that are not saved?");

function begin(opened) {
  Object.assign(state, { opened, about: null, choices: {}, comparedText: null });
  byId("name").value = opened.name;
  photograph.file = null;
  for (const own of ["photograph", "comparison"]) byId("tabs").querySelector(`[data-view=${own}]`).hidden = true;
  showView("report");
  editor.load(opened.text);
}

// The address remembers the file, so that reloading the page opens it again.
const remember = (name) => history.replaceState(null, "", name ? `#${encodeURIComponent(name)}` : location.search);

async function openCase(wanted) {
  begin(await ask("/open", wanted));
  faces.answer = null;
  remember(wanted.name);
}

async function save() {
  const { name: typed, text } = current(), name = /\.toml$/i.test(typed) ? typed : `${typed}.toml`;
  const { version } = await ask("/save", { name, text, version: name === state.opened.name ? state.opened.version : null });
  state.opened = { name: (byId("name").value = name), text, version };
  remember(name);
  showState();
  await listCases();
}

async function place() {
  if (photograph.placed && state.aboutText !== editor.text) throw new Error("The text is not read yet, or has an error; mend it, and press the button again.");
  const sent = current(), answer = await resultOf("measure", { ...sent, ...photograph.placement });
  if (sent.text !== editor.text) throw new Error("The text changed meanwhile; press the button again.");
  photograph.painted = false;
  takeAbout(answer.about, { name: sent.name, text: answer.text });
  editor.rewrite(answer.text);
}

async function fit() {
  await place();
  clearTimeout(state.timer);
  state.timer = null;
  const sent = current(), answer = await resultOf("fit", { ...sent, fit: photograph.parameters }).finally(showState), root = parsed(answer.page);
  const take = attempt(() => {
    if (editor.text !== sent.text) throw new Error("The text has changed since this fit; fit again.");
    editor.rewrite((state.comparedText = answer.fitted));
    showView("report");
  });
  root.querySelector(".verdict").after(html("p", { class: "form" }, answer.fitted ? html("button", { onclick: take }, "Put the fitted values into the text") : answer.remark));
  byId("comparison").replaceChildren(root);
  drawReport(root, await readReport(root));
  state.comparedText = sent.text;
  showView("comparison");
  showState();
}

const measurementOf = (file) => state.about?.measurements.find((own) => own.file === file);

async function openPhotograph(file) {
  const about = state.about ?? { measurements: [], loads: [] };
  await photograph.open(file, measurementOf(file), about.loads, { place, fit });
  showView("photograph");
}

async function openFaces(file) {
  const insert = (text) => editor.replace(editor.area.selectionStart, editor.area.selectionEnd, text);
  const start = (text) => mayLeave() && (begin({ name: `${file.replace(/^.*\/|\.[^.]*$/g, "")}.toml`, text: "", version: null }), editor.load(text), remember());
  await faces.open(file, { insert, start });
  showView("faces");
  faces.draw();
}

async function addFile(file) {
  if (!file) return;
  const added = await ask(`/upload?name=${encodeURIComponent(file.name)}`, file);
  if (added.kind === "table") tell(`The table is in the case's folder. Use it as { file = ${quoted(added.file)} }.`, true);
  else await (added.kind === "picture" ? openPhotograph : openFaces)(added.file);
}

async function chooseView(name) {
  if (name === "photograph" && !photograph.file) await openPhotograph(state.about.measurements[0].file);
  else if (name === "faces" && !faces.answer) await openFaces(state.about.mesh);
  else showView(name);
  if (name === "report" && state.solved?.text !== editor.text && !running) solve();
}

function togglePin() {
  if (!state.solved.text) return;
  state.pinned = state.pinned ? null : { ...state.solved, root: state.solved.root.cloneNode(true) };
  filled(byId("pin"), { "aria-pressed": Boolean(state.pinned).toString() }, []).textContent = state.pinned ? "Unpin" : "Pin";
  drawSolved();
}

function listen(target, handlers) {
  for (const [event, handler] of Object.entries(handlers)) target.addEventListener(event, handler);
}

for (const tab of byId("tabs").children) listen(tab, { click: attempt(() => chooseView(tab.dataset.view)) });
const clicks = { save: attempt(save), pin: togglePin, again: attempt(solve), message: () => tell(), add: () => byId("file").click(), cancel: () => running?.control.abort() };
for (const [id, click] of Object.entries(clicks)) listen(byId(id), { click });
listen(byId("name"), { input: showState });
listen(byId("file"), { change: attempt(({ target }) => addFile(target.files[0]).finally(() => (target.value = ""))) });
listen(byId("open"), {
  change: attempt(async ({ target }) => {
    const { wanted } = target.selectedOptions[0];
    target.selectedIndex = 0;
    if (wanted && mayLeave()) await openCase(wanted);
  }),
});
listen(window, {
  dragover: (event) => event.dataTransfer.types.includes("Files") && event.preventDefault(),
  drop: (event) => event.dataTransfer.files.length && (event.preventDefault(), attempt(addFile)(event.dataTransfer.files[0])),
  keydown: (event) => (event.ctrlKey || event.metaKey) && event.key === "s" && (event.preventDefault(), attempt(save)()),
  beforeunload: (event) => (isChanged() || photograph.unplaced) && event.preventDefault(),
  focus: () => followFiles().catch(() => null),
});
attempt(async () => {
  const listing = await listCases(), name = decodeURIComponent(location.hash.slice(1));
  await openCase(listing.cases.includes(name) ? { name } : listing.first);
})();

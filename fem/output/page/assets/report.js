// Brings a report's figures to life. The workbench also passes what the reader chose, and a result to compare with.

const FIGURES = { chart: chartFigure, maps: mapFigure, pictures: pictureFigure };

async function readReport(root) {
  const data = root.querySelector("script.data");
  data?.remove();
  return data ? unpack(JSON.parse(data.textContent)) : { figures: {} };
}

function drawReport(root, content, choices = {}, pinned = null) {
  for (const link of root.querySelectorAll("a.save")) link.href = link.closest("figure").querySelector("img").src;
  const figures = [...root.querySelectorAll(".live")].map((node) => {
    const name = node.dataset.name, { kind, plot } = content.figures[name], own = (choices[name] ??= {});
    const draw = FIGURES[kind](node, plot, { name, choices: own, palettes: content.palettes, pinned: pinned?.figures[name]?.plot });
    node.style.height = own.height ?? "";
    return { node, own, draw };
  });
  let width = null;
  // Those in view come first. The others keep the height that they had, so that the page does not jump.
  const redraw = async () => {
    if (root.clientWidth === width || (width !== null && !root.clientWidth)) return;
    width = root.clientWidth;
    const away = ({ node, own }) => Boolean(own.height) && (node.getBoundingClientRect().top > innerHeight || node.getBoundingClientRect().bottom < 0);
    for (const [figure, later] of figures.map((own) => [own, away(own)]).sort((one, other) => one[1] - other[1])) {
      if (later) await new Promise((resume) => setTimeout(resume, 30));
      if (!root.isConnected) return;
      figure.draw();
      figure.node.style.height = "";
      figure.own.height = figure.node.offsetHeight ? `${figure.node.offsetHeight}px` : "";
    }
    root.dataset.drawn = "yes";
  };
  redraw();
  const observer = new ResizeObserver(() => requestAnimationFrame(redraw));
  observer.observe(root);
  return observer;
}

async function mountReport(root) {
  addEventListener("beforeprint", () => root.querySelectorAll("details").forEach((own) => (own.open = true)));
  drawReport(root, await readReport(root));
}

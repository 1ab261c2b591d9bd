"""Runs every example, and makes docs/gallery.md and its pictures: python benchmarks/gallery.py [FOLDER]

Results that FOLDER already has are used as they are.
"""

import shlex
import sys
import tempfile
from pathlib import Path

from measure import ROOT, coatfem
from PIL import Image

import fem

# For each example, its command and its figure; the last of those that match.
RUN, MAP, LIMITS = "run {}", "figures/fields-*.png", ("limits {}", "figures/limit-map.png")
SECTIONS = {
    "Layers under a heat load": {
        "plate": (RUN, "figures/depth.png"),
        "jet": (RUN, MAP),
        "laser": (RUN, "figures/probes.png"),
        "burner": (RUN, "figures/surface.png"),
        "torch": (RUN, "figures/probes.png"),
        "graded": (RUN, "figures/depth.png"),
        "engine-cycle": (RUN, "figures/probes.png"),
        "wafer": (RUN, MAP),
    },
    "Cooled walls, and your own shapes": {
        "cooled-wall": (RUN, "figures/probes.png"),
        "burnout": (RUN, "figures/probes.png"),
        "nozzle": (RUN, MAP),
        "gmsh-part": (RUN, MAP),
        "coated-vane": (RUN, MAP),
    },
    "Peeling, cycles and destruction": {
        "peeling": (RUN, "figures/peeling.png"),
        "disbond": (RUN, MAP),
        "thermal-fatigue": (RUN, "figures/depth.png"),
        "drilling": (RUN, "figures/crater.png"),
        "burn-through": (RUN, "figures/removal.png"),
    },
    "Limit maps": {f"limits-{own}": LIMITS for own in ("granite", "quartz", "teschenite", "on-copper", "on-steel")},
    "Holography": {
        "three-heaters": (RUN, "fringes/*.png"),
        "three-heaters-granite": (RUN, "fringes/*.png"),
        "three-heaters-marble": (RUN, "fringes/*.png"),
        "three-heaters-block": (RUN, MAP),
        "one-heater": (RUN, MAP),
        "photograph": ('compare {} --fit "heat.*.power"', "figures/*.png"),
    },
}
OPENING = """# Gallery

Each example, with the command that draws its picture. `coatfem new NAME` copies one to edit, and `coatfem serve NAME`
opens it in the [workbench](workbench.md). All pictures are computed, and the photograph is synthetic. `coated-vane`
needs the `mesh` extra. `disbond` and `three-heaters-block` are true 3D, and take about half a minute.
"""


def row(name: str, command: str, figure: str, folder: Path) -> str:
    if not (folder / name / "report.html").exists():
        coatfem(*shlex.split(command), "--out", folder / name)
    picture = Image.open(max((folder / name).glob(figure))).convert("RGB")
    picture.thumbnail((720, 480), Image.Resampling.LANCZOS)
    picture.save(ROOT / f"docs/images/gallery/{name}.jpg", quality=85, subsampling=0, optimize=True)
    return f"| {fem.load(name).title}<br>`coatfem {command}` | ![{name}](images/gallery/{name}.jpg) |"


def main(folder: Path) -> None:
    (ROOT / "docs/images/gallery").mkdir(exist_ok=True)
    lines = [OPENING]
    for title, examples in SECTIONS.items():
        rows = (row(name, command.format(name), figure, folder) for name, (command, figure) in examples.items())
        lines += [f"## {title}\n\n| example | picture |\n| --- | --- |", *rows, ""]
    (ROOT / "docs/gallery.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).absolute())

"""One self-contained HTML page, and the figures on it. Users' text is escaped in both."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fem._types import Array
from fem._version import __version__
from fem.case.material import references
from fem.case.schema import Case
from fem.output.materials import material_rows
from fem.output.text import display_unit

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def label(text: str) -> str:
    """A user's text for matplotlib, which reads $...$ as mathematics and hides a label that starts with _."""
    text = text if len(text) <= 50 else text[:49] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.6, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(9.2, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for each in axes:
        each.grid(alpha=0.25)
    return figure, axes


def in_units(values: Any, unit: str) -> tuple[Array, str]:
    """Values in the unit that suits them, and its name."""
    values = np.asarray(values, float)
    name, scale = display_unit(unit, float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    return values / scale, name


def series_colours(count: int) -> Array:
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def some_frames(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, most).round().astype(int).tolist()))


def encode(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(buffer, format=kind, dpi=dpi)
    figure.set_layout_engine("none")  # the layout is settled; working it out is half the cost of a save
    return buffer.getvalue()


def data_address(content: bytes, kind: str) -> str:
    return f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(content).decode()}"


@dataclass
class Page:
    folder: Path
    title: str
    subtitle: str = ""
    items: list[dict[str, Any]] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.items.append({"heading": text})

    def paragraph(self, text: str) -> None:
        self.items.append({"paragraph": text})

    def verdict(self, level: str, answer: str, reason: str) -> None:
        self.items.append({"verdict": answer, "level": level, "reason": reason})

    def cards(self, cards: Sequence[tuple[str, str, str]]) -> None:
        self.items.append({"cards": cards})

    def warnings(self, warnings: Sequence[str]) -> None:
        self.items.append({"warnings": warnings})

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.items += [{"header": header, "rows": rows}] if rows else []

    def save(self, name: str, content: bytes) -> None:
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_bytes(content)

    def figure(self, figure: Figure, name: str, caption: str, vector: bool = True) -> None:
        """Saved as PNG, and if it is a line drawing as SVG too, which is then the one shown."""
        for kind in ("png", "svg")[: 1 + vector]:
            content = encode(figure, kind)
            self.save(f"figures/{name}.{kind}", content)
        self.items.append({"figure": data_address(content, kind), "file": f"{name}.{kind}", "caption": caption})

    def slider(self, name: str, pictures: Sequence[bytes], labels: Sequence[str], caption: str) -> None:
        self.items.append(
            {
                "slides": [(data_address(picture, "png"), text) for picture, text in zip(pictures, labels)],
                "file": name,
                "caption": caption,
            }
        )

    def materials(self, case: Case) -> None:
        self.heading("Materials and their sources")
        tags: set[str] = set()
        for material in case.used_materials:
            rows = material_rows(material)
            tags |= {tag for row in rows for tag in re.findall(r"\[(\w+)\]", row[2])}
            self.table([material.name, "value", "source"], rows)
        self.table(["Tag", "reference"], [[tag, references()[tag]] for tag in sorted(tags)])

    def write(self) -> None:
        html = _TEMPLATES.get_template("page.html").render(page=self, version=__version__)
        (self.folder / "report.html").write_text(html, encoding="utf-8")

"""One self-contained HTML page, and the figures that are saved beside it. Users' text is escaped in both."""

import base64
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fem._version import __version__
from fem.case.material import references
from fem.case.schema import Case
from fem.output.figures.charts import chart_files
from fem.output.figures.maps import map_files
from fem.output.materials import material_rows
from fem.output.page.packing import Packer
from fem.output.plots import PALETTES, Axis, Chart, Maps
from fem.output.ranking import is_note, ranked
from fem.output.sketch.drawing import Sketch
from fem.parallel.beside import beside

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = "data.js", "axes.js", "raster.js", "chart.js", "map.js", "report.js"
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
_FOREMOST = 3  # warnings; the rest are folded away
Files = dict[str, bytes]


@cache
def script() -> str:
    return "\n".join((_ASSETS / name).read_text("utf-8") for name in _SCRIPTS)


@cache
def style() -> str:
    return (_ASSETS / "page.css").read_text("utf-8")


def data_address(content: bytes, kind: str) -> str:
    return f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(content).decode()}"


def _unbroken(text: str) -> str:
    """So that no line ends between a name, its value and its unit."""
    return re.sub(
        r"\b[trxyz] = [-\d.e]+(?: ± [\d.]+)?(?: (?!and|of)[^\s,;]{1,3}\b)?",
        lambda own: own[0].replace(" ", "\xa0"),
        text,
    )


@dataclass
class Page:
    title: str
    subtitle: str = ""
    items: list[dict[str, Any]] = field(default_factory=list)
    _live: dict[str, dict[str, Any]] = field(default_factory=dict)
    _makers: list[Callable[[], Files]] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.items.append({"heading": text})

    def paragraph(self, text: str) -> None:
        self.items.append({"paragraph": text})

    def verdict(self, level: str, answer: str, reason: str) -> None:
        self.items.append({"verdict": _unbroken(answer), "level": level, "reason": _unbroken(reason)})

    def cards(self, cards: Sequence[tuple[str, str, str]]) -> None:
        self.items.append({"cards": [(question, *map(_unbroken, texts)) for question, *texts in cards]})

    def warnings(self, texts: Sequence[str]) -> None:
        notes, warnings = ([own for own in ranked(texts) if is_note(own) == kind] for kind in (True, False))
        self.items.append({"warnings": warnings[:_FOREMOST], "more": warnings[_FOREMOST:], "notes": notes})

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.items += [{"header": header, "rows": [list(map(_unbroken, own)) for own in rows]}] if rows else []

    def save(self, maker: Callable[[], Files]) -> None:
        """Files, by their paths in the folder, that are made only if the page is written there."""
        self._makers.append(maker)

    def figure(self, figure: Any, name: str, caption: str, vector: bool = True) -> None:
        """One of matplotlib's. It is saved as PNG, and if it is a line drawing as SVG too, which is then shown."""
        from fem.output.figures.canvas import figure_files

        files = figure_files(figure, name, vector)
        path, content = list(files.items())[-1]
        self.save(lambda: files)
        self.items.append({"figure": data_address(content, path[-3:]), "file": Path(path).name, "caption": caption})

    def sketch(self, sketch: Sketch, name: str, caption: str) -> None:
        self.save(lambda: {f"figures/{name}.svg": sketch.with_legend().encode()})
        self.items.append({"sketch": Markup(sketch.markup()), "legend": sketch.legend, "caption": caption})

    def _add_live(self, kind: str, name: str, caption: str, content: Any) -> None:
        self._live[name] = {"kind": kind, "plot": content}
        self.items.append({"live": name, "caption": caption})

    def chart(self, chart: Chart, name: str, caption: str) -> None:
        self.save(partial(chart_files, chart, name))
        self._add_live("chart", name, caption, chart)

    def maps(self, maps: Maps, name: str, caption: str, saved: dict[int, str]) -> None:
        """`saved` has a file's name for some of its frames."""
        self.save(partial(map_files, maps, saved))
        self._add_live("maps", name, caption, maps)

    def pictures(
        self, name: str, jpegs: Sequence[bytes], axes: Sequence[Axis], labels: list[str], caption: str
    ) -> None:
        addresses = [data_address(own, "jpeg") for own in jpegs]
        self._add_live("pictures", name, caption, {"pictures": addresses, "axes": list(axes), "labels": labels})

    def materials(self, case: Case) -> None:
        self.heading("Materials and their sources")
        tags: set[str] = set()
        for material in case.used_materials:
            rows = material_rows(material)
            tags |= {tag for row in rows for tag in re.findall(r"\[(\w+)\]", row[2])}
            self.table([material.name, "value", "source"], rows)
        self.table(["Tag", "reference"], [[tag, references()[tag]] for tag in sorted(tags) if tag in references()])

    def html(self) -> str:
        data = Packer().document({"figures": self._live, "palettes": PALETTES}) if self._live else None
        return _TEMPLATES.get_template("page.html").render(
            page=self, version=__version__, data=data, script=Markup(script()), style=Markup(style())
        )

    def write(self, folder: Path) -> None:
        def save(makers: Sequence[Callable[[], Files]]) -> None:
            for name, content in (own for maker in makers for own in maker().items()):
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(content)

        # The maps take about as long as all the rest.
        slow = [own for own in self._makers if getattr(own, "func", None) is map_files]
        with beside(partial(save, slow), bool(slow)) as saved:
            save([*(own for own in self._makers if own not in slow), lambda: {"report.html": self.html().encode()}])
            saved()

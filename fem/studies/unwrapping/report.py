"""report.html of unwrapped pictures."""

from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.optics.photograph import Photograph
from fem.output.figures.canvas import in_units, new_figure
from fem.output.page.page import Page
from fem.studies.unwrapping.files import unwrap_table


def write_unwrap_report(
    folder: Path, summary: dict[str, Any], photographs: list[Photograph], maps: list[dict[str, Array]]
) -> None:
    page = Page("Displacement from fringes", "No model was used")
    page.table(*unwrap_table(summary))
    page.warnings(summary["warnings"])
    for number, (photograph, own) in enumerate(zip(photographs, maps), 1):
        (rows, columns), signal = photograph.signal.shape, photograph.signal
        figure, axes = new_figure(1, 3, float(np.clip(1.4 + 2.7 * rows / columns, 2.4, 7)), sharey=True)
        extent, (values, unit) = (0, photograph.size[0], photograph.size[1], 0), in_units(own["displacement"], "m")
        panels = (
            (np.angle(signal), "gray", "phase, rad") if photograph.has_phase else (signal, "gray", "brightness"),
            (values, "viridis", f"displacement, {unit}"),
            (own["quality"], "magma", "quality"),
        )
        for each, (shown, colours, title) in zip(axes, panels):
            figure.colorbar(each.imshow(shown, cmap=colours, extent=extent), ax=each, label=title, location="bottom")
            each.set(xlabel="column")
            each.grid(False)
        axes[0].set_ylabel("row")
        page.heading(Path(photograph.item.image[0]).name)
        caption = (
            "Along the sensitivity vector, from the median at the edge, and with any tilt. White is not unwrapped."
        )
        page.figure(figure, f"unwrapped-{number}", caption, vector=False)
    page.write(folder)

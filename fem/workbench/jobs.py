"""What the workbench asks of the library. Each job takes the page's request and returns plain data."""

import base64
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import fem
from fem.case.files import read_case_text
from fem.case.reading.reader import File, Findings, Origin
from fem.case.schema import Case
from fem.errors import InputError, SolveError
from fem.optics.images import read_image
from fem.output.page.page import data_address
from fem.output.run.report import headlines_of
from fem.output.units import as_typed
from fem.workbench.editing import with_keys, with_value
from fem.workbench.folder import Folder
from fem.workbench.picking import pickable

Answer = dict[str, Any]
_PREVIEW = 1400  # pixels along the longer side


@dataclass(frozen=True)
class Job:
    """`tell` passes an answer to the page before the job ends. `scratch` lies in the folder, and may not exist yet."""

    request: dict[str, Any]
    folder: Folder
    scratch: Path
    tell: Callable[[Answer], None]

    def case(self, text: str | None = None) -> Case:
        text = self.request["text"] if text is None else text
        return read_case_text(text, str(self.request["name"]), self.folder.root, confined=True)

    def file(self, key: str = "file") -> str:
        try:
            return File().parse(self.request[key], (), Findings(Origin(folder=self.folder.root, confined=True)))
        except ValueError as error:
            raise InputError(str(error)) from None

    def progress(self, message: str) -> None:
        self.tell({"progress": message})


def _about(case: Case, folder: Folder) -> Answer:
    """What the page offers for this case."""

    def relative(name: str | None) -> str | None:
        return name and Path(os.path.relpath(name, folder.root)).as_posix()

    loads = [f"heat.{own.name}.{own.strength}" for own in case.heats if own.strength]
    loads += [f"pressure.{number}.value" for number in range(1, len(case.pressures) + 1)]
    measured = [
        {"file": relative(own.image[0]), "mask": relative(own.mask)}
        | {key: getattr(own, key) for key in ("kind", "pixels", "points", "pixel_size")}
        for own in case.measurements
    ]
    mesh = relative(getattr(case.body, "file", None))
    return {
        "loads": loads,
        "measurements": measured,
        "records": len(case.records),
        "mesh": mesh,
        "doubts": case.warnings,
    }


def solve(job: Job) -> Answer:
    case = job.case()
    job.tell({"about": _about(case, job.folder)})
    try:
        result = fem.solve(case, progress=job.progress)
    except SolveError as error:
        if error.partial is None:
            raise
        result = error.partial
    job.progress("seeking the extremes")
    with as_typed(case.habits, case.moments):
        job.tell({"headlines": headlines_of(case, result.summary).html(), "progress": "drawing the report"})
    return {"page": result.to_html()}


def fit(job: Job) -> Answer:
    """Also the text with the fitted values in it, if they mean anything."""
    case, text = job.case(), job.request["text"]
    study = fem.compare(case, fit=[str(own) for own in job.request["fit"]], progress=job.progress)
    job.progress("drawing the comparison")
    answer = {"page": (study.write(job.scratch) / "report.html").read_text("utf-8")}
    if not (study.summary["agrees"] and study.summary["fitted"]):
        return answer
    try:
        for path, own in study.summary["fitted"].items():
            text = with_value(text, job.case(text), path, own["value"])
        job.case(text)
    except (InputError, ValueError, IndexError):
        return answer | {"remark": "These values cannot be put into the text for you; copy them yourself."}
    return answer | {"fitted": text}


def _picture(name: str) -> np.ndarray:
    try:
        return read_image(name)
    except ValueError as error:
        raise InputError(str(error)) from None


def _png(picture: Image.Image) -> bytes:
    picture.save(buffer := io.BytesIO(), "png", compress_level=1)
    return buffer.getvalue()


def _preview(values: np.ndarray) -> str:
    if values.dtype != np.uint8:
        known = values[np.isfinite(values)]
        low, high = np.percentile(known[:: 1 + len(known) // 10**6], [0.2, 99.8]) if len(known) else (0, 1)
        values = (255 * np.nan_to_num((values - low) / max(high - low, 1e-30)).clip(0, 1)).astype(np.uint8)
    picture = Image.fromarray(values)
    picture.thumbnail((_PREVIEW, _PREVIEW))
    return data_address(_png(picture), "png")


def photograph(job: Job) -> Answer:
    """As a fit will read it, which for a TIFF or a turned picture a browser might not."""
    values, mask = _picture(job.file()), _preview(_picture(job.file("mask"))) if job.request.get("mask") else None
    return {"picture": _preview(values), "size": values.shape[1::-1], "mask": mask}


def measure(job: Job) -> Answer:
    """The text with a [[measurement]] from the marks and the painted mask."""
    request, name = job.request, Path(job.file())
    known = [own["file"] for own in _about(job.case(), job.folder)["measurements"]]
    index = known.index(request["file"]) if request["file"] in known else len(known)
    keys: dict[str, Any] = {"image": request["file"]} if index == len(known) else {}
    keys["kind"] = None if request["kind"] == "intensity" else request["kind"]
    if request["marks"]:
        keys["pixels"] = [[round(float(own), 2) for own in mark["pixel"]] for mark in request["marks"]]
        keys |= {"points": [mark["point"] for mark in request["marks"]], "pixel_size": None, "origin": None}
    changed = job.case(text := with_keys(request["text"], ("measurement", index), keys))
    text = request["text"] if changed.measurements == job.case().measurements else text
    if request.get("painted"):
        with Image.open(io.BytesIO(base64.b64decode(request["painted"])), formats=("PNG",)) as painted:
            used = painted.convert("RGBA").getchannel("A").point(lambda cover: 255 * (cover < 128))
        whole = _png(used.resize(_picture(str(name)).shape[1::-1], Image.Resampling.NEAREST))
        mask = job.folder.add(f"{name.stem}-mask.png", whole) if used.getextrema()[0] == 0 else None
        text = with_keys(text, ("measurement", index), {"mask": mask})
    return {"text": text, "about": _about(job.case(text), job.folder)}


def faces(job: Job) -> Answer:
    return pickable(Path(job.file()), job.folder.root)


JOBS: dict[str, Callable[[Job], Answer]] = {own.__name__: own for own in (solve, fit, photograph, measure, faces)}

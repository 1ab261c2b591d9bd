"""Where probes go when a layer's thickness changes. They stand for sensors, so they stay with the material."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.files import load
from fem.case.schema import Case
from fem.elements.locate import Locator
from fem.elements.mesh import Mesh, by_region
from fem.geometry.frame import frame_of

_THICKNESS = re.compile(r"(layer|coating)\..+\.thickness")
_ON = 1e-3  # of a layer's thickness: a place typed so near to its bottom is meant to lie there


def _depth_and_way(case: Case, point: Array) -> tuple[float, Array]:
    """How deep a point lies, and how it moves with its depth."""
    if not isinstance(case.body, Tube):
        return -point[-1], -np.eye(len(point))[-1]
    frame = frame_of(case)
    normals = np.diff(frame.contour, axis=0)[:, ::-1] * [1, -1]
    depths = ((point - frame.contour[:-1]) * normals).sum(axis=1) / (frame.mitres[:-1] * normals).sum(axis=1)
    found = []
    for index, depth in enumerate(depths.clip(0, case.depths[-1])):
        ends = slice(index, index + 2)
        start, end = frame.contour[ends] + depth * frame.mitres[ends]
        share = np.clip((point - start) @ (end - start) / ((end - start) @ (end - start)), 0, 1)
        shares = np.array([1 - share, share])
        found.append((np.linalg.norm(shares @ [start, end] - point), depth, shares @ frame.mitres[ends]))
    return min(found, key=lambda own: own[0])[1:]


def _moved(case: Case, depths: tuple[float, ...], at: tuple[float, ...]) -> tuple[float, ...]:
    """With the top of its layer; or with the bottom, if it lies there."""
    old, (depth, way) = np.array(case.depths), _depth_and_way(case, np.array(at))
    level = np.searchsorted(old[1:] - _ON * np.diff(old), depth)
    return tuple((at + (depths[level] - old[level]) * way).tolist())


def _in_coatings(case: Case, changed: Case, at: tuple[float, ...]) -> tuple[float, ...]:
    """A coating is one cell thick as it is laid, so a point keeps its place in that cell."""
    from fem.geometry.imported.finishing import finished_drawing  # the file readers are slow to import

    old, new = (Mesh(by_region(finished_drawing(own).blocks), {}) for own in (case, changed))
    found = Locator(old)(np.array([at]))
    index = int(found.block[0])
    if index < 0 or old.blocks[index].region not in {case.part_index(own.name) for own in case.coatings}:
        return at
    if list(map(len, old.blocks)) != list(map(len, new.blocks)):
        raise case.origin.error(("probe",), "cannot follow a coating whose corners change; remove those on it")
    return tuple(new.blocks[index][found.cell].at(found.coordinates)[0, 0].tolist())


def with_sensors(case: Case, changes: Mapping[str, Any]) -> Case:
    """As `load`, but a probe on a face or an interface stays on it, and one within a layer keeps its depth in it."""
    thicknesses = {path: value for path, value in changes.items() if _THICKNESS.fullmatch(path)}
    if thicknesses and (case.probes or case.lines):
        changed = load(replace(case, probes=(), lines=(), expectations=(), records=(), uncertains=()), thicknesses)
        moved = partial(_moved, case, changed.depths) if case.layers else partial(_in_coatings, case, changed)
        case = replace(
            case,
            probes=tuple(replace(own, at=moved(own.at)) for own in case.probes),
            lines=tuple(replace(own, start=moved(own.start), end=moved(own.end)) for own in case.lines),
        )
    return load(case, changes)


def left_behind(case: Case, changed: Case) -> list[str]:
    """The probes that keep their coordinates in the `changed` case, although their material has moved."""
    if not case.layers or case.body != changed.body or case.depths == changed.depths:
        return []
    return [
        own.name
        for own, other in zip(case.probes, changed.probes)
        if own.at == other.at and np.abs(np.subtract(_moved(case, changed.depths, own.at), own.at)).max() > 1e-12
    ]


def coating_warnings(case: Case, paths: Iterable[str]) -> list[str]:
    """For a sweep, which does not lay each coating to see which probes it leaves behind."""
    varied = [path for path in paths if path.startswith("coating.") and path.endswith(".thickness")]
    return [
        f"Probes keep their coordinates as {path} changes. That is right in the body; on or above that coating a probe "
        "leaves its face, so go by the extremes there."
        for path in varied[: len(case.probes) > 0]
    ]

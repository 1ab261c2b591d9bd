"""Where probes go when a layer's thickness changes. They stand for sensors, so they stay with the material."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.files import load
from fem.case.schema import Case
from fem.geometry.frame import frame_of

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


def with_sensors(case: Case, changes: Mapping[str, Any]) -> Case:
    """As `load`, but a probe on a face or an interface stays on it, and one within a layer keeps its depth in it."""
    if case.layers and any(path.startswith("layer.") and path.endswith(".thickness") for path in changes):
        thicknesses = {path: value for path, value in changes.items() if path.startswith("layer.")}
        bare = replace(case, probes=(), lines=(), expectations=(), records=(), uncertains=())
        depths = load(bare, thicknesses).depths
        case = replace(
            case,
            probes=tuple(replace(own, at=_moved(case, depths, own.at)) for own in case.probes),
            lines=tuple(
                replace(own, start=_moved(case, depths, own.start), end=_moved(case, depths, own.end))
                for own in case.lines
            ),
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
    """A mesh has no depth by which to move a probe."""
    varied = [path for path in paths if path.startswith("coating.") and path.endswith(".thickness")]
    return [
        f"Probes keep their coordinates as {path} changes. That is right in the body; on or above that coating a probe "
        "leaves its face, so go by the extremes there."
        for path in varied[: len(case.probes) > 0]
    ]

"""Where probes go when the thickness of a layer or a coating changes. They stand for sensors, so they stay with the
material: each keeps its depth in its layer, or its distance from the bottom if it lies close to that."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.files import load
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.locate import Locator
from fem.elements.mesh import Mesh, by_region
from fem.geometry.frame import frame_of

_THICKNESS = re.compile(r"(layer|coating)\..+\.thickness")
_SQUEEZED = "becomes too thin for it, so it is held on that layer's face. Check its place."
_CLOSE = 0.1  # of a layer's thickness


class _Move(NamedTuple):
    """A probe is `squeezed` if its layer has become too thin for it. It then stays on that layer's far face."""

    at: tuple[float, ...]
    squeezed: bool = False


def _new_depth(depth: float, old: float, new: float) -> tuple[float, bool]:
    """Within one layer, whose thickness goes from `old` to `new`."""
    wanted = depth + (new - old) * (depth > (1 - _CLOSE) * old)
    kept = min(max(wanted, 0.0), new)
    return kept, abs(kept - wanted) > 1e-3 * new and 0 < depth < old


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


def _in_layers(case: Case, changed: Case, at: tuple[float, ...]) -> _Move:
    depth, way = _depth_and_way(case, np.array(at))
    depth = min(max(depth, 0.0), case.depths[-1])  # a line may start outside
    index = int(np.searchsorted(case.depths[1:], depth))
    within, squeezed = _new_depth(depth - case.depths[index], *(own.layers[index].thickness for own in (case, changed)))
    step = changed.depths[index] + within - depth
    return _Move(tuple((at + step * way).tolist()) if abs(step) > 1e-12 * case.depths[-1] else at, squeezed)


def _in_coatings(case: Case, changed: Case, at: tuple[float, ...]) -> _Move:
    """A coating is one cell thick as it is laid, with its second coordinate running outward."""
    from fem.geometry.imported.finishing import finished_drawing  # the file readers are slow to import

    old, new = (Mesh(by_region(finished_drawing(own).blocks), {}) for own in (case, changed))
    found = Locator(old)(np.array([at]))
    index, regions = int(found.block[0]), [case.part_index(own.name) for own in case.coatings]
    if index < 0 or (region := old.blocks[index].region) not in regions:
        return _Move(at)
    if list(map(len, old.blocks)) != list(map(len, new.blocks)):
        raise case.origin.error(("probe",), "cannot follow a coating whose corners change; remove those on it")
    before, after = (own.coatings[regions.index(region)].thickness for own in (case, changed))
    (along, outward), cell = found.coordinates[0], old.blocks[index][found.cell]
    depth, squeezed = _new_depth((1 - outward) * before, before, after)
    carried = new.blocks[index][found.cell].at(np.array([[along, 1 - depth / after]]))[0, 0]
    # The cells beside a corner are sheared, and would carry it along the face as well.
    tangent = cell.jacobian(lagrange.basis(cell.shape, cell.degree, found.coordinates))[0, 0, 0]
    straight = carried - tangent * ((carried - at) @ tangent) / (tangent @ tangent)
    fits = Locator(new)(straight[None], region).block[0] >= 0
    return _Move(tuple((straight if fits else carried).tolist()), squeezed)


def _move(case: Case, changed: Case, at: tuple[float, ...]) -> _Move:
    return (_in_layers if case.layers else _in_coatings)(case, changed, at)


def with_sensors(case: Case, changes: Mapping[str, Any]) -> Case:
    """As `load`, but the probes and lines go with their layers, and a warning names any that no longer fit in."""
    thicknesses = {path: value for path, value in changes.items() if _THICKNESS.fullmatch(path)}
    if not (thicknesses and (case.probes or case.lines)):
        return load(case, changes)
    bare = load(replace(case, probes=(), lines=(), expectations=(), records=(), uncertains=()), thicknesses)
    moves = [_move(case, bare, own.at) for own in case.probes]
    probes = tuple(replace(own, at=move.at) for own, move in zip(case.probes, moves))
    lines = tuple(
        replace(own, start=_move(case, bare, own.start).at, end=_move(case, bare, own.end).at) for own in case.lines
    )
    changed = load(replace(case, probes=probes, lines=lines), changes)
    warnings = (
        f"As {', '.join(thicknesses)} changes, the layer of probe {own.name!r} {_SQUEEZED}"
        for own, move in zip(case.probes, moves)
        if move.squeezed
    )
    return replace(changed, warnings=(*changed.warnings, *warnings))


def squeezed_probes(case: Case) -> list[str]:
    """The warnings that `with_sensors` gave it."""
    return [own for own in case.warnings if own.endswith(_SQUEEZED)]


def left_behind(case: Case, changed: Case) -> list[str]:
    """The probes that keep their coordinates in the `changed` case, although their material has moved."""
    if not case.layers or case.body != changed.body or len(case.layers) != len(changed.layers):
        return []
    return [
        own.name
        for own, other in zip(case.probes, changed.probes if case.depths != changed.depths else ())
        if own.at == other.at != _in_layers(case, changed, own.at).at
    ]


def coating_warnings(case: Case, paths: Iterable[str]) -> list[str]:
    """For a sweep, which does not lay each coating to see which probes it leaves behind."""
    varied = [path for path in paths if path.startswith("coating.") and path.endswith(".thickness")]
    return [
        f"Probes keep their coordinates as {path} changes. That is right in the body; on or above that coating a probe "
        "leaves its face, so go by the extremes there."
        for path in varied[: len(case.probes) > 0]
    ]

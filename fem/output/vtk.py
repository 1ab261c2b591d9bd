"""VTK files for ParaView."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, LASTING, LIQUID, STRESS, TEMPERATURE, Family
from fem.elements.coordinates import Coordinates
from fem.output.compact import LARGE, rounded, rounded_up
from fem.output.tessellation import Tessellation, as_tetrahedra, tessellate
from fem.output.vtu import Grid
from fem.solver.flux import FLUX
from fem.solver.readings import Readings
from fem.solver.solution import Frames
from fem.stress.invariants import von_mises

_LARGE = 30_000  # points; beyond this, single precision saves enough of the disk to be worth its seven digits
_VALUES = 22  # at each point
_FAMILIES = {"temperature": Family.TEMPERATURE, "heat_flux": Family.TEMPERATURE, "displacement": Family.DISPLACEMENT}
_FAMILIES |= dict.fromkeys(("stress", "von_mises", "strain"), Family.STRESS)


def _layout(frames: Frames) -> tuple[Tessellation, Array, list[tuple[str, Array, int]]]:
    """Also the points in space, and the cells as they are written."""
    drawn = tessellate(frames.body)
    cells = drawn.cells
    # VTK has changed which way round a wedge is positive, so no file with wedges suits every ParaView.
    if any(shape == "wedge" for shape, _, _ in cells):
        cells = [("tetra", as_tetrahedra(shape, vertices), region) for shape, vertices, region in cells]
    return drawn, Coordinates(frames.case.body.coordinates).in_space(drawn.points), cells


def _point_data(frames: Frames, drawn: Tessellation, frame: int, kind: type) -> dict[str, Array]:
    lasting = drawn.sample(frames.lasting, frame) if frames.lasting else None
    readings = Readings(
        frames.case, drawn.sample(drawn.fields, frame), lambda: drawn.sample(frames.body_flux, frame), lasting
    )
    states = readings.sample.states[..., 0]
    arrays = {
        "temperature": states[:, TEMPERATURE],
        "displacement": states[:, DISPLACEMENT],
        "stress": states[:, STRESS],
        "von_mises": von_mises(states[:, STRESS].T),
        "heat_flux": readings.flux.states[:, FLUX, 0],
        "strain": readings.strain[0][..., 0],
        **{f"{name}_error": readings.error(name)[:, 0] for name in ("heat_flux", "strain")},
        **{name: readings.value(name)[:, 0] for name in (*LASTING, LIQUID) if name in frames.case.quantities},
    }
    singular = drawn.singular
    if fronts := drawn.fields.fronts:
        singular = singular | np.concatenate([own[cells, frame] for own, cells in zip(fronts, drawn.owners)])
    return {name: own.astype(kind) for name, own in arrays.items()} | {"singular": singular.astype(np.uint8)}


def as_meshio(frames: Frames, frame: int) -> Any:
    import meshio

    if frames.body.sinking:
        return as_meshio(left, 0) if (left := frames.left(frame)) else meshio.Mesh(np.zeros((0, 3)), [])
    drawn, points, cells = _layout(frames)
    shapes = {shape: [own for own in cells if own[0] == shape] for shape, _, _ in cells}
    blocks = [(shape, np.concatenate([vertices for _, vertices, _ in own])) for shape, own in shapes.items()]
    regions = [np.concatenate([np.full(len(part), region) for _, part, region in own]) for own in shapes.values()]
    return meshio.Mesh(points, blocks, _point_data(frames, drawn, frame, float), {"region": regions})


def _compacted(arrays: dict[str, Array], errors: Array) -> dict[str, Array]:
    """`errors` are the relative ones of the three families."""
    found = {name: rounded(arrays[name], errors[own]) for name, own in _FAMILIES.items()}
    for name in "heat_flux", "strain":
        moved = np.abs(found[name] - arrays[name]).max(initial=0)
        found[f"{name}_error"] = rounded_up(arrays[f"{name}_error"] + moved)
    return arrays | found


def _writer(frames: Frames | None, errors: Array) -> Callable[[Path, int], None]:
    if frames is None:
        return lambda path, _: Grid(np.zeros((0, 3)), [("line", np.zeros((0, 2), int))], {}).write(path, {})
    if frames.body.sinking:
        return lambda path, frame: _writer(frames.left(frame), errors)(path, 0)
    drawn, points, cells = _layout(frames)
    kind = np.float32 if len(points) > _LARGE else np.float64
    regions = np.concatenate([np.full(len(vertices), region, np.int32) for _, vertices, region in cells])
    grid = Grid(points, [(shape, vertices) for shape, vertices, _ in cells], {"region": regions})
    if len(points) * len(frames.times) * _VALUES < LARGE:
        return lambda path, frame: grid.write(path, _point_data(frames, drawn, frame, kind))
    return lambda path, frame: grid.write(path, _compacted(_point_data(frames, drawn, frame, np.float32), errors), True)


def write_series(frames: Frames, folder: Path, errors: Array) -> None:
    (folder / "fields").mkdir(exist_ok=True)
    write, entries = _writer(frames, errors), []
    for frame, time in enumerate(frames.times.tolist()):
        name = f"fields/frame-{frame + 1:04d}.vtu"
        write(folder / name, frame)
        entries.append(f'    <DataSet timestep="{time!r}" part="0" file="{name}"/>\n')
    collection = (
        f'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n{"".join(entries)}  '
        "</Collection>\n</VTKFile>\n"
    )
    (folder / "fields.pvd").write_text(collection, encoding="ascii")


def write_image(path: Path, x: Array, y: Array, arrays: dict[str, Array]) -> None:
    """Values on a picture's pixels [row, column], as a surface of quadrilaterals with the unmeasured ones left out.
    A large picture is thinned."""
    thinned = (slice(None, None, 1 + int((x.size / 2e5) ** 0.5)),) * 2
    x, y = np.nan_to_num(x[thinned]), np.nan_to_num(y[thinned])
    arrays = {name: values[thinned] for name, values in arrays.items()}
    numbers = np.arange(x.size).reshape(x.shape)
    quads = np.stack([numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:], numbers[:-1, :-1]], axis=-1).reshape(-1, 4)
    known = np.all([np.isfinite(values).ravel() for values in arrays.values()], axis=0)
    data = {name: np.nan_to_num(values).ravel().astype(np.float32) for name, values in arrays.items()}
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]).astype(np.float32)
    Grid(points, [("quad", quads[known[quads].all(axis=1)])], {}).write(path, data)

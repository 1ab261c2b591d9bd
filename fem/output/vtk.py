"""VTK files for ParaView. High-order cells are subdivided, and nodes are doubled on interfaces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, LASTING, LIQUID, STRESS, TEMPERATURE
from fem.elements import lagrange
from fem.elements.coordinates import Coordinates
from fem.elements.mesh import determinant
from fem.geometry.formats.orders import VERTICES, to_lagrange
from fem.output.vtu import Grid
from fem.solver.fields import Fields, Sample
from fem.solver.flux import FLUX
from fem.solver.readings import Readings
from fem.solver.solution import Frames
from fem.stress.invariants import von_mises

_LARGE = 30_000  # points; beyond this, single precision saves enough of the disk to be worth its seven digits
_MIRRORED = {
    "line": [1, 0],
    "triangle": [0, 2, 1],
    "quad": [0, 3, 2, 1],
    "tetra": [0, 2, 1, 3],
    "wedge": [0, 2, 1, 3, 5, 4],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}

# Anticlockwise as seen from inside the cell.
_INWARD_FACES = {
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


@dataclass(frozen=True)
class Tessellation:
    """Straight cells in VTK's vertex order, and for each block the matrix from its nodes to the points."""

    points: Array
    cells: list[tuple[str, Array, int]]  # shape, vertices, region
    singular: Array  # points in a singular zone
    matrices: list[sparse.csr_array]
    fields: Fields
    owners: list[Array]  # for each block, the cell of each of its points

    def sample(self, fields: Fields, frame: int) -> Sample:
        """Of any fields on the same mesh."""
        errors = np.concatenate([errors[own, :, frame] for errors, own in zip(fields.errors, self.owners)])
        regions = np.concatenate([block.regions[own] for block, own in zip(fields.mesh.blocks, self.owners)])
        states = replace(self, fields=fields).states(frame)
        return Sample(self.points, states[..., None], errors[..., None], regions, self.singular - 1)

    def states(self, frame: int) -> Array:
        parts = [
            matrix @ states[..., frame].reshape(matrix.shape[1], -1)
            for matrix, states in zip(self.matrices, self.fields.states)
        ]
        return np.concatenate(parts)


def tessellate(fields: Fields, most_points: int = 6000) -> Tessellation:
    mesh = fields.mesh
    order = int(np.clip((most_points / len(mesh)) ** (1 / mesh.dimension), fields.order, 3 * fields.order))
    keys = [block.node_keys(order) + np.uint64(block.region) for block in mesh.blocks]
    everyone = np.concatenate([own.ravel() for own in keys])
    _, firsts, inverse = np.unique(everyone, return_index=True, return_inverse=True)
    # Points are numbered in the order in which blocks first use them, so each block fills one run of them.
    numbers = np.argsort(np.argsort(firsts))[inverse]
    firsts, start = np.sort(firsts), 0
    points, cells, singular, matrices, owners = [], [], [], [], []
    for block, own in zip(mesh.blocks, keys):
        cell, node = np.divmod(firsts[(firsts >= start) & (firsts < start + own.size)] - start, own.shape[1])
        places, table = block.nodes(order), lagrange.basis_at_nodes(block.shape, fields.order, order)[:, 0]
        count = table.shape[1]
        if order == fields.order:
            matrices.append(
                sparse.csr_array(
                    (np.ones(len(cell)), cell * count + node, np.arange(len(cell) + 1)), (len(cell), len(block) * count)
                )
            )
        else:
            columns = (cell[:, None] * count + np.arange(count)).ravel()
            matrices.append(
                sparse.csr_array(
                    (table[node].ravel(), columns, np.arange(len(cell) + 1) * count), (len(cell), len(block) * count)
                )
            )
        points.append(places[cell, node])
        owners.append(cell)
        singular.append((block.zones[cell] >= 0) | (mesh.cores(points[-1]).places >= 0))
        pieces = lagrange.pieces(block.shape, order)
        turns = np.sign(
            determinant(lagrange.basis_at_centre(block.shape, 1)[0, 1:] @ lagrange.nodes(block.shape, order)[pieces])
        )
        pieces = pieces[:, to_lagrange(block.shape, len(VERTICES[block.shape]), "vtk")[1].argmax(axis=0)]
        vertices = numbers[start : start + own.size].reshape(own.shape)[:, pieces]
        backward = block.orientation[:, None] * turns < 0
        vertices[backward] = vertices[backward][:, _MIRRORED[block.shape]]
        cells.append((block.shape, vertices.reshape(-1, vertices.shape[2]), block.region))
        start += own.size
    return Tessellation(np.concatenate(points), cells, np.concatenate(singular), matrices, fields, owners)


def _as_tetrahedra(shape: str, vertices: Array) -> Array:
    """Each cell as cones from its lowest-numbered vertex, over faces that are cut through their own lowest. So
    neighbours cut the face that they share alike."""
    if shape == "tetra":
        return vertices
    apex, parts = vertices.min(axis=1), []
    for face in _INWARD_FACES[shape]:
        away = (vertices[:, face] != apex[:, None]).all(axis=1)
        ring = vertices[away][:, face]
        ring = np.take_along_axis(ring, (ring.argmin(axis=1)[:, None] + np.arange(len(face))) % len(face), axis=1)
        parts += [np.column_stack([ring[:, [0, side, side + 1]], apex[away]]) for side in range(1, len(face) - 1)]
    return np.concatenate(parts)


def _layout(frames: Frames) -> tuple[Tessellation, Array, list[tuple[str, Array, int]]]:
    """Also the points in space, and the cells as they are written."""
    drawn = tessellate(frames.body)
    cells = drawn.cells
    # VTK has changed which way round a wedge is positive, so no file with wedges suits every ParaView.
    if any(shape == "wedge" for shape, _, _ in cells):
        cells = [("tetra", _as_tetrahedra(shape, vertices), region) for shape, vertices, region in cells]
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


def _writer(frames: Frames | None) -> Callable[[Path, int], None]:
    if frames is None:
        return lambda path, _: Grid(np.zeros((0, 3)), [("line", np.zeros((0, 2), int))], {}).write(path, {})
    if frames.body.sinking:
        return lambda path, frame: _writer(frames.left(frame))(path, 0)
    drawn, points, cells = _layout(frames)
    kind = np.float32 if len(points) > _LARGE else np.float64
    regions = np.concatenate([np.full(len(vertices), region, np.int32) for _, vertices, region in cells])
    grid = Grid(points, [(shape, vertices) for shape, vertices, _ in cells], {"region": regions})
    return lambda path, frame: grid.write(path, _point_data(frames, drawn, frame, kind))


def write_series(frames: Frames, folder: Path) -> None:
    (folder / "fields").mkdir()
    write, entries = _writer(frames), []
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

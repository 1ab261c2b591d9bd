"""The face that a hologram sees, and its displacement at many points."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.bodies import Block, Disc, Slab, Strip
from fem.case.quantities import DISPLACEMENT, LIFT, axes_of
from fem.elements import lagrange
from fem.elements.mesh import Cells, Mesh
from fem.solver.fields import Fields
from fem.solver.solution import Frames

_NEW_FACE = 1e-6  # m
_PROFILE_POINTS = 200  # in each cell; linear interpolation between them errs by about 1e-6


def face_of(fields: Fields, name: str) -> tuple[list[Cells], list[Array], Array]:
    """A face's facets, their states [facet, node, 10, frame], and the sum of their outward normals times area."""
    facets, states, total = [], [], np.zeros(fields.mesh.dimension)
    for index, cells, number in fields.mesh.facets(fields.mesh.labels_of([name])):
        block = fields.mesh.blocks[index]
        facets.append(block.facets(cells, number))
        nodes = cells[:, None], lagrange.facet(block.shape, fields.order, number).nodes
        states.append(fields.states[index][nodes])
        if fields.sinking:  # a face that is new leaves no fringes
            states[-1] = np.where(fields.sinking[index][nodes][:, :, None] < _NEW_FACE, states[-1], np.nan)
        total += block.normals(cells, number, lagrange.basis_at_centre(facets[-1].shape, block.degree)).sum(axis=(0, 1))
    return facets, states, total


class _Profile:
    """The displacement along a face of a section, against the distance along `direction`."""

    def __init__(self, fields: Fields, name: str, direction: Array) -> None:
        shares = np.linspace(0, 1, _PROFILE_POINTS)[:, None]
        table = lagrange.values("line", fields.order, shares)
        facets, states, _ = face_of(fields, name)
        places = np.concatenate([own.at(shares) @ direction for own in facets])
        values = np.concatenate([np.einsum("pn,cnaf->cpaf", table, own[:, :, DISPLACEMENT]) for own in states])
        backward = places[:, 0] > places[:, -1]
        places[backward], values[backward] = places[backward, ::-1], values[backward, ::-1]
        order = np.argsort(places[:, 0])
        self.places, self.values = (
            np.maximum.accumulate(places[order].ravel()),
            values[order].reshape(-1, *values.shape[2:]),
        )

    def _matrix(self, places: Array) -> sparse.csr_array:
        """Interpolates the profile at these places; its rows are NaN off the face and in gaps between facets."""
        before = np.clip(np.searchsorted(self.places, places) - 1, 0, len(self.places) - 2)
        offsets, widths, slack = places - self.places[before], np.diff(self.places)[before], 1e-9 * np.ptp(self.places)
        in_gap = (before % _PROFILE_POINTS == _PROFILE_POINTS - 1) & (np.minimum(offsets, widths - offsets) > slack)
        shares = np.where(
            (offsets < -slack) | (offsets > widths + slack) | in_gap,
            np.nan,
            np.clip(offsets / np.maximum(widths, 1e-300), 0, 1),
        )
        weights, columns = np.column_stack([1 - shares, shares]).ravel(), np.column_stack([before, before + 1]).ravel()
        return sparse.csr_array((weights, columns, 2 * np.arange(len(places) + 1)), (len(places), len(self.places)))

    def __call__(self, places: Array) -> Array:
        return (self._matrix(places) @ self.values.reshape(len(self.places), -1)).reshape(len(places), 3, -1)

    def add_revolved(self, values: Array, offsets: Array, scale: float = 1.0) -> None:
        """Adds the profile, turned about the origin of `offsets`, to `values` [axis, point, frame]."""
        radii = np.sqrt(offsets[:, 0] ** 2 + offsets[:, 1] ** 2)
        matrix = self._matrix(radii)
        radial = matrix @ (scale * self.values[:, 0])
        for axis in 0, 1:
            values[axis] += radial * (offsets[:, axis] / np.maximum(radii, 1e-300))[:, None]
        values[2] += matrix @ (scale * self.values[:, 2])


def has_surface(frames: Frames) -> bool:
    return isinstance(frames.case.body, Disc | Strip | Slab | Block) or frames.case.hologram.face is not None


@dataclass(frozen=True, eq=False)
class Surface:
    """The seen face in its own frame: x to the right, y up, z towards the viewer. On a mesh, z is the face's mean
    normal (for a body of revolution, its axis) and x the mesh's x, or else its y, projected on the face."""

    frames: Frames

    @property
    def _name(self) -> str:
        return "top" if self.frames.case.layers else str(self.frames.case.hologram.face)

    @cached_property
    def basis(self) -> Array:
        """The frame's three axes, as rows."""
        fields, case = self.frames.fields, self.frames.case
        if case.layers or not isinstance(fields, Fields):
            return np.eye(3)
        normal = np.zeros(3)
        normal[axes_of(case.body.coordinates)] = face_of(fields, self._name)[2]
        normal[0] *= case.body.coordinates != "rz"
        if np.linalg.norm(normal) < 1e-9 * np.ptp(fields.mesh.bounds, axis=0).max() ** (fields.mesh.dimension - 1):
            raise case.origin.error(("hologram", "face"), "this face cannot be seen from one side; name a flatter one")
        normal /= np.linalg.norm(normal)
        right = np.eye(3)[int(abs(normal[0]) > 0.9)]
        right = right - normal * (right @ normal)
        right /= np.linalg.norm(right)
        return np.array([right, np.cross(normal, right), normal])

    @cached_property
    def _profiles(self) -> list[_Profile]:
        fields = self.frames.fields
        if not isinstance(fields, Fields):
            return [_Profile(kind, "top", np.array([1.0, 0.0])) for kind in fields.kinds]
        return [_Profile(fields, self._name, self.basis[0, axes_of(self.frames.case.body.coordinates)])]

    @cached_property
    def _plate_lift(self) -> Array:
        assert not isinstance(self.frames.fields, Fields)
        return self.frames.fields.plate.sample(np.zeros((1, 1))).states[0, LIFT]

    @cached_property
    def _flat(self) -> Fields:
        fields = self.frames.body
        facets, states, _ = face_of(fields, self._name)
        blocks = [replace(own, geometry=own.geometry @ self.basis[:2].T) for own in facets]
        return Fields(
            Mesh(tuple(blocks), {}), fields.order, states, [np.zeros((len(s), 3, s.shape[-1])) for s in states]
        )

    @cached_property
    def bounds(self) -> Array:
        """[lower and upper, x and y] of the picture."""
        body = self.frames.case.body
        if isinstance(body, Slab | Block):
            return np.outer([-0.5, 0.5], body.size)
        if body.coordinates == "xyz":
            return self._flat.mesh.bounds
        low, high = self._profiles[0].places[[0, -1]]
        return (
            np.outer([-1, 1], [high, high])
            if body.coordinates == "rz"
            else np.array([[low, (low - high) / 6], [high, (high - low) / 6]])
        )

    def __call__(self, points: Array) -> Array:
        """[point, axis, frame] at points (x, y); NaN in holes and off the face."""
        fields, coordinates = self.frames.fields, self.frames.case.body.coordinates
        if not isinstance(fields, Fields):
            values = fields.uniform_motion(np.pad(points, ((0, 0), (0, 1)))).swapaxes(0, 1).copy()
            values[2] += self._plate_lift
            for kind, x, y, scale in fields.placements:
                self._profiles[int(kind)].add_revolved(values, points - (x, y), scale)
            for echoes in fields.echoes:
                seen = np.flatnonzero(np.isfinite(values[0, :, 0]))
                more = np.zeros((len(seen), 1, 3, values.shape[2]))
                if len(seen):
                    echoes.add_on_grid(more, None, points[seen], np.zeros(1), -1, DISPLACEMENT)
                values[:, seen] += more[:, 0].swapaxes(0, 1)
            for trail in fields.trails:
                trail.add_on_grid(
                    values.swapaxes(0, 1)[:, None], points.clip(*2 * self.bounds), np.zeros(1), -1, DISPLACEMENT
                )
            return values.swapaxes(0, 1)
        if coordinates == "rz":
            values = np.zeros((3, len(points), len(self.frames.times)))
            self._profiles[0].add_revolved(values, points)
            values[2] *= self.basis[2, 2]
            return values.swapaxes(0, 1)
        values = (
            self._flat.sample(points).states[:, DISPLACEMENT]
            if coordinates == "xyz"
            else self._profiles[0](points[:, 0])
        )
        return self.basis @ values

    def grid(self) -> tuple[Array, Array, Array]:
        """x, y and the displacement [frame, row, column, 3], at the centres of the hologram's pixels. y rises."""
        pixels, extent = self.frames.case.hologram.pixels, np.ptp(self.bounds, axis=0)
        pixels = pixels or (
            min(600, int((1e7 / len(self.frames.times)) ** 0.5), int(400 * (extent.max() / extent.min()) ** 0.5)),
        )
        counts = pixels if len(pixels) == 2 else np.maximum(np.rint(pixels[0] * extent / extent.max()), 2)
        x, y = (
            low + (np.arange(count) + 0.5) * length / count
            for low, length, count in zip(self.bounds[0], extent, counts)
        )
        result = np.empty((len(self.frames.times), len(y), len(x), 3), np.float32)
        rows = max(1, (400_000 if self.frames.case.body.coordinates == "xyz" else 60_000) // len(x) // len(result))
        for start in range(0, len(y), rows):
            points = np.stack(np.meshgrid(x, y[start : start + rows]), axis=-1)
            result[:, start : start + rows] = np.moveaxis(self(points.reshape(-1, 2)), -1, 0).reshape(
                len(result), -1, len(x), 3
            )
        return x, y, result

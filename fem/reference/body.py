"""A meshed section: its cells, the quadrature on its faces, and the cell that holds a point."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import Basis, DiscreteField, Element, ElementQuad2, ElementTriP2, Mesh, MeshTri, MeshTri2

from fem._types import Array

INTEGRATION_ORDER = 5  # scikit-fem's own choice is higher than a quadratic element needs
_GAUSS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Face:
    """Quadrature on some facets. `trace` gives a field's values at its `points` [coordinate, point]. FacetBasis is not
    used, since it fails to invert the mapping of a thin cell."""

    trace: sparse.csr_array
    points: Array
    weights: Array
    normals: Array
    regions: Array


@dataclass(frozen=True, eq=False)
class Body:
    """`faces` has the facets of each name, and `contacts` the two sides and the resistance of each joint."""

    mesh: Mesh
    regions: Array
    faces: dict[str, Array]
    revolved: bool
    contacts: tuple[tuple[Array, Array, float], ...] = ()

    @property
    def element(self) -> Element:
        return ElementTriP2() if len(self.mesh.t) == 3 else ElementQuad2()

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.mesh, self.element, intorder=INTEGRATION_ORDER)

    @cached_property
    def _shapes(self) -> Array:
        return np.array([[own, *own.grad] for (own,) in self.basis.basis])

    def interpolated(self, vector: Array) -> DiscreteField:
        """At the quadrature points. Basis.interpolate gives the same, and takes longer than all the rest of a step."""
        values = np.einsum("nc,nkcq->kcq", vector[self.basis.element_dofs], self._shapes)
        return DiscreteField(values[0], values[1:])

    def girth(self, points: Array) -> Array:
        return 2 * np.pi * points[0] if self.revolved else np.ones(points[0].shape)

    def facets(self, names: Iterable[str]) -> Array:
        return np.unique(np.concatenate([np.zeros(0, int), *(self.faces[name] for name in names)]))

    def nodes(self, facets: Array) -> Array:
        """[facet, 3]: its start, middle and end."""
        ends = self.basis.nodal_dofs[0, self.mesh.facets[:, facets]]
        return np.column_stack([ends[0], self.basis.facet_dofs[0, facets], ends[1]])

    def face(self, facets: Array, along: Array = _GAUSS[0], weights: Array = _GAUSS[1]) -> Face:
        nodes, cells = self.nodes(facets), self.mesh.f2t[0, facets]
        shapes = np.array([along * (along - 1) / 2, 1 - along**2, along * (along + 1) / 2])
        corners = self.basis.doflocs[:, nodes]
        points, tangents = corners @ shapes, corners @ np.array([along - 0.5, -2 * along, along + 0.5])
        inward, chord = self.mesh.p[:, self.mesh.t[:, cells]].mean(axis=1) - corners[..., 0], corners @ [-1, 0, 1]
        sides, lengths = np.sign(chord[0] * inward[1] - chord[1] * inward[0])[:, None], np.hypot(*tangents)
        columns, values = np.repeat(nodes, len(along), axis=0), np.tile(shapes.T, (len(nodes), 1))
        trace = sparse.csr_array(
            (values.ravel(), columns.ravel(), 3 * np.arange(len(values) + 1)), (len(values), self.basis.N)
        )
        normals = np.array([tangents[1], -tangents[0]]) * sides / lengths
        weights = (lengths * weights * self.girth(points)).ravel()
        return Face(
            trace, points.reshape(2, -1), weights, normals.reshape(2, -1), self.regions[cells].repeat(len(along))
        )

    def locate(self, points: Array, regions: Array) -> tuple[Array, Array]:
        """The cell of its region that each point [coordinate, point] is in or is nearest to, and its place there."""
        outlines = self.basis.doflocs[:, self.basis.element_dofs]
        low, high = outlines.min(axis=1), outlines.max(axis=1)
        near = []
        for point, region in zip(points.T[..., None], regions):
            gaps = (np.maximum(low - point, point - high) / (high - low)).max(axis=0) + 1e9 * (self.regions != region)
            near.append(np.flatnonzero(gaps <= max(gaps.min(), 0) + 0.05))
        owners, cells = np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)
        mapping, local = self.basis.mapping, np.full((2, len(cells), 1), 0.4)
        for _ in range(12):  # Newton's method
            miss = points[:, owners, None] - mapping.F(local, cells)
            local = (local + np.einsum("ijcp,jcp->icp", mapping.invDF(local, cells), miss)).clip(-0.05, 1.05)
        inside = local.clip(0, 1)
        inside /= inside.sum(axis=0).clip(min=1) if len(self.mesh.t) == 3 else 1
        ranked = np.lexsort((np.hypot(*(points[:, owners, None] - mapping.F(inside, cells)))[:, 0], owners))
        best = ranked[np.diff(owners[ranked], prepend=-1) > 0]
        return cells[best], inside[:, best]


@dataclass(frozen=True)
class Triangles:
    """A user's mesh. `place(cells, local [cell, point, 2])` gives the true points [cell, point, 2] in curved cells."""

    points: Array
    cells: Array
    regions: Array
    edges: dict[str, Array]  # the pairs of vertices on each face
    place: Callable[[Array, Array], Array]

    def refined(self, level: int, revolved: bool) -> Body:
        coarse = MeshTri(self.points.T, self.cells.T)
        number = {pair: index for index, pair in enumerate(map(tuple, coarse.facets.T.tolist()))}
        named = {
            name: np.array([number[tuple(sorted(pair))] for pair in own.tolist()]) for name, own in self.edges.items()
        }
        fine = coarse.with_boundaries(named, boundaries_only=False).refined(level)
        parents, curved = np.arange(fine.nelements) % coarse.nelements, MeshTri2.from_mesh(fine)
        corners = self.points[self.cells[parents]]
        offsets = curved.doflocs.T[curved.dofs.element_dofs.T] - corners[:, :1]
        curved.doflocs.T[curved.dofs.element_dofs.T] = self.place(
            parents, offsets @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        )
        return Body(curved, self.regions[parents], dict(fine.boundaries or {}), revolved)

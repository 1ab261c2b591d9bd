"""The mesh: blocks of cells of one shape, with named faces and known singular places."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.algebra.bisection import Bisection, bisection_of
from fem.elements import lagrange
from fem.elements.places import Place, Surroundings

# At a blunt outside corner stress is finite, but converges so slowly that it is not held to the tolerance.
BLUNT = -2
BLUNT_NOTE = (
    "At blunt outside corners stress converges slowly; it has its stated error there, but is not held to the tolerance."
)

_LEAST_CLEAR, _LEAST_BEYOND_REACH = 0.25, 0.01  # of a region


def scramble(numbers: Array) -> Array:
    """SplitMix64. Vertices carry such keys instead of numbers: a weighted sum of keys then names a point between
    them, the same from every cell and with no look-up. Two of five million points collide once in a million meshes."""
    keys = np.atleast_1d(numbers).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def determinant(matrix: Array) -> Array:
    """Of many small matrices; several times faster than LAPACK."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0, 0]
    if matrix.shape[-1] == 2:
        return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]
    return (matrix[..., 0, :] * np.cross(matrix[..., 1, :], matrix[..., 2, :])).sum(axis=-1)


def adjugate(matrix: Array) -> Array:
    """The inverse times the determinant."""
    if matrix.shape[-1] == 1:
        return np.ones_like(matrix)
    if matrix.shape[-1] == 2:
        return matrix[..., ::-1, ::-1].swapaxes(-1, -2) * [[1.0, -1.0], [-1.0, 1.0]]
    return np.cross(matrix[..., [1, 2, 0], :], matrix[..., [2, 0, 1], :]).swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one shape. Each carries its own geometry, as Lagrange nodes of `degree`."""

    shape: str
    degree: int
    vertices: Array  # [cell, vertex] keys
    geometry: Array  # [cell, node, axis]
    regions: Array  # [cell] index into the case's parts
    labels: Array  # [cell, facet]; 0 is none, and Mesh.faces says what the others mean
    zones: Array  # [cell] the singular place that the cell surrounds, or -1, or BLUNT

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, chosen: Array | slice) -> "Cells":
        arrays = self.vertices, self.geometry, self.regions, self.labels, self.zones
        return Cells(self.shape, self.degree, *(array[chosen] for array in arrays))

    @property
    def region(self) -> int:
        """In a Mesh, all cells of a block have one region."""
        return int(self.regions[0])

    def at(self, points: Array) -> Array:
        """[cell, point, axis] of reference points."""
        return lagrange.values(self.shape, self.degree, points) @ self.geometry

    def nodes(self, order: int) -> Array:
        return lagrange.values_at_nodes(self.shape, self.degree, order) @ self.geometry

    @cached_property
    def centres(self) -> Array:
        return lagrange.basis_at_centre(self.shape, self.degree)[0, 0] @ self.geometry

    def jacobian(self, table: Array) -> Array:
        """[cell, point, reference axis, axis], from the geometry's basis at some points."""
        slopes = table[:, 1:].reshape(-1, table.shape[2])
        local = self.geometry - self.geometry[:, :1]  # small cells far from the origin keep their digits
        return (slopes @ local).reshape(len(self), len(table), table.shape[1] - 1, self.geometry.shape[2])

    @cached_property
    def orientation(self) -> Array:
        """-1 for a clockwise cell."""
        return np.sign(determinant(self.jacobian(lagrange.basis_at_centre(self.shape, self.degree))))[:, 0]

    def soundness(self) -> Array:
        """The least Jacobian of each cell over its largest: below zero, the cell is folded."""
        order = 1 if self.degree == 1 and self.shape != "hexahedron" else self.degree + 1
        volumes = determinant(self.jacobian(lagrange.basis_at_nodes(self.shape, self.degree, order)))
        largest = np.abs(volumes).max(axis=1)
        return np.where(
            self.orientation == 0, -1.0, (volumes * self.orientation[:, None]).min(axis=1) / np.maximum(largest, 1e-300)
        )

    def node_keys(self, order: int) -> Array:
        return self.vertices @ lagrange.vertex_weights(self.shape, order).T

    def facet_keys(self) -> Array:
        numbers = range(lagrange.facet_count(self.shape))
        return np.stack([self.vertices[:, lagrange.facet(self.shape, 1, n).nodes].sum(axis=1) for n in numbers], axis=1)

    def facets(self, chosen: Array, number: int) -> "Cells":
        """One facet of the chosen cells, as cells of a lower dimension."""
        own = lagrange.facet(self.shape, 1, number)
        geometry = self.geometry[chosen][:, lagrange.facet(self.shape, self.degree, number).nodes]
        vertices = self.vertices[chosen][:, own.nodes]
        return replace(
            make_cells(own.shape, vertices, geometry, self.degree),
            regions=self.regions[chosen],
            zones=self.zones[chosen],
        )

    def normals(self, chosen: Array, number: int, table: Array) -> Array:
        """[cell, point, axis]: a facet's outward normal times its area, from its geometry's basis at some points."""
        sign = lagrange.facet(self.shape, 1, number).sign * self.orientation[chosen, None, None]
        return sign * lagrange.cross(self.facets(chosen, number).jacobian(table))

    def thicknesses(self, chosen: Array, number: int) -> Array:
        """Of the chosen cells, across one facet."""
        factor = [size for size in lagrange.FACTORS[self.shape] for _ in range(size + 1)][number]
        inward = self.centres[chosen] - self.facets(chosen, number).centres
        return (factor + 1) * np.abs((inward * self.unit_normals(chosen, number)[:, 0]).sum(axis=1))

    def unit_normals(self, chosen: Array, number: int, points: Array | None = None) -> Array:
        """The same of unit length, at reference points of the facet; by default at its centre."""
        shape = lagrange.facet(self.shape, 1, number).shape
        return unit(
            self.normals(
                chosen,
                number,
                lagrange.basis(shape, self.degree, lagrange.centre(shape) if points is None else points),
            )
        )


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def make_cells(shape: str, vertices: Array, geometry: Array, degree: int = 1) -> Cells:
    """Cells of region 0, with no labels and no zones."""
    count = len(vertices)
    labels = np.zeros((count, lagrange.facet_count(shape)), int)
    return Cells(shape, degree, vertices, geometry, np.zeros(count, int), labels, np.full(count, -1))


def join(blocks: Iterable[Cells]) -> list[Cells]:
    """As few blocks as shapes and degrees allow."""
    kinds: dict[tuple[str, int], list[Cells]] = {}
    for block in filter(len, blocks):
        kinds.setdefault((block.shape, block.degree), []).append(block)
    names = "vertices", "geometry", "regions", "labels", "zones"
    return [
        Cells(*kind, *(np.concatenate([getattr(block, name) for block in same]) for name in names))
        if same[1:]
        else same[0]
        for kind, same in kinds.items()
    ]


def by_region(blocks: Iterable[Cells]) -> tuple[Cells, ...]:
    """Blocks of one region each, short enough that their element matrices take little memory."""
    result = []
    for block in join(blocks):
        longest = {"wedge": 96, "hexahedron": 48, "tetra": 512}.get(block.shape, 2048)
        for region in sorted(set(block.regions.tolist())):
            chosen = np.flatnonzero(block.regions == region)
            result += [block[chosen[start : start + longest]] for start in range(0, len(chosen), longest)]
    return tuple(result)


class Labels:
    """Numbers each combination of face names that some facet has."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, ...], int] = {(): 0}

    def __call__(self, *names: str) -> int:
        return self._numbers.setdefault(names, len(self._numbers))

    def of_members(self, members: Mapping[str, Array]) -> Array:
        """The label of each facet, from which of them belong to each name."""
        if len(members) == 1:
            return next(self(name) * flags for name, flags in members.items())
        rows, which = np.unique(np.stack(list(members.values()), axis=1), axis=0, return_inverse=True)
        return np.array([self(*(name for name, flag in zip(members, row) if flag)) for row in rows], int)[which.ravel()]

    def faces(self) -> dict[str, tuple[int, ...]]:
        faces: dict[str, tuple[int, ...]] = {}
        for names, number in self._numbers.items():
            for name in names:
                faces[name] = (*faces.get(name, ()), number)
        return faces


@dataclass(frozen=True)
class Joint:
    """Part of the interface under layer `above`, across which temperature, and if `open` displacement, may jump."""

    above: int
    labels: tuple[int, ...]
    conductance: float  # infinite for perfect contact
    open: bool


@dataclass(frozen=True, eq=False)
class Mesh:
    blocks: tuple[Cells, ...]
    faces: Mapping[str, tuple[int, ...]]
    places: tuple[Place, ...] = ()
    joints: tuple[Joint, ...] = ()
    mirrors: tuple[int, ...] = ()  # the mesh is the half of the body on the positive side of these axes
    notes: tuple[str, ...] = ()
    connected: bool = True  # False if it may be in several pieces
    mirrored: tuple[int, ...] = ()  # across each of these axes in turn, the blocks were doubled by their images

    @property
    def dimension(self) -> int:
        return self.blocks[0].geometry.shape[2]

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def bounds(self) -> Array:
        points = np.concatenate([block.geometry.reshape(-1, self.dimension) for block in self.blocks])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def centres(self) -> Array:
        return np.concatenate([block.centres for block in self.blocks])

    @cached_property
    def engulfed(self) -> tuple[int, ...]:
        """The regions of which singular zones leave too little to judge by. A user's cells, and so their zones, may be
        of any size; those of our own meshes are made to leave what matters."""
        sizes, reach = np.zeros((1 + max(block.region for block in self.blocks), 3)), Surroundings(self.places, True)
        for block in self.blocks if self.places else ():
            volumes = np.abs(determinant(block.jacobian(lagrange.basis_at_centre(block.shape, block.degree))))[:, 0]
            volumes /= math.prod(map(math.factorial, lagrange.FACTORS[block.shape]))
            beyond = (reach(block.nodes(1).reshape(-1, self.dimension)).places < 0).reshape(len(block), -1).mean(axis=1)
            sizes[block.region] += volumes[block.zones < 0].sum(), volumes @ beyond, volumes.sum()
        least = [1e-9 if self.connected else _LEAST_CLEAR, _LEAST_BEYOND_REACH]
        return tuple(np.flatnonzero((sizes[:, :2] < least * sizes[:, 2:]).any(axis=1)).tolist())

    @cached_property
    def cores(self) -> Surroundings:
        """In a solid, the cells are not made small enough to fill the zones where that gains nothing outside them."""
        return Surroundings(self.places if self.dimension == 3 else ())

    @cached_property
    def _zoned(self) -> dict[tuple[int, int], Array]:
        return {}

    def zoned_nodes(self, index: int, order: int) -> Array:
        """[cell, node] of one block: those within the `cores`, in cells that are no zone's."""
        if (index, order) not in self._zoned:
            block = self.blocks[index]
            within = self.cores(block.nodes(order).reshape(-1, self.dimension)).places >= 0
            self._zoned[index, order] = within.reshape(len(block), -1) & (block.zones < 0)[:, None]
        return self._zoned[index, order]

    @cached_property
    def bisection(self) -> Bisection:
        return bisection_of(self.centres, [block.facet_keys() for block in self.blocks])

    def folded(self, points: Array) -> Array:
        """The points' mirror images in the part of the body that the mesh covers."""
        points = points.copy()
        points[:, self.mirrors] = np.abs(points[:, self.mirrors])
        return points

    @cached_property
    def doubled(self) -> "Mesh":
        """With its image in the first of its `mirrors`."""
        axis = self.mirrors[0]
        flip = np.where(np.arange(3) == axis, -1.0, 1.0)
        # The image of the right face is the left one, and of the back the front.
        near, far = (("left", "right"), ("front", "back"))[axis]
        shift = 1 + max(label for labels in self.faces.values() for label in labels)
        faces = {name: (*labels, *(label + shift for label in labels)) for name, labels in self.faces.items()}
        faces |= {far: self.faces[far], near: tuple(label + shift for label in self.faces[far])}
        del faces[mirror_face(axis)]
        images = [
            replace(
                block,
                vertices=np.where(
                    np.abs(block.nodes(1)[..., axis]) < 1e-11 * self.bounds[1, axis],
                    block.vertices,
                    scramble(
                        block.vertices ^ scramble(np.array(axis))
                    ),  # unlike any key of the mesher or the other axis
                ),
                geometry=block.geometry * flip,
                labels=np.where(block.labels > 0, block.labels + shift, 0),
            )
            for block in self.blocks
        ]
        return replace(
            self, blocks=(*self.blocks, *images), faces=faces, mirrors=self.mirrors[1:], mirrored=(*self.mirrored, axis)
        )

    def labels_of(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted({label for name in names for label in self.faces.get(name, ())}))

    def facets(self, labels: Sequence[int]) -> Iterator[tuple[int, Array, int]]:
        """(block, its cells, the facet's number) for all facets with one of these labels."""
        for index, block in enumerate(self.blocks if labels else ()):
            hits = (block.labels[:, :, None] == np.array(labels)).any(axis=2)
            for number in np.flatnonzero(hits.any(axis=0)):
                yield index, np.flatnonzero(hits[:, number]), int(number)


def mirror_face(axis: int) -> str:
    return f"mirror {'xyz'[axis]}"


FAR_FACE = "far rim"  # where the disc that stands for an endless slab is cut off

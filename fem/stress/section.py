"""All that distinguishes a plate, a plane section, a body of revolution and a solid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from fem._types import Array
from fem.case.bodies import Plate, Tube
from fem.case.schema import Case
from fem.elements.coordinates import Coordinates
from fem.elements.mesh import Mesh

VOIGT = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # the place of each tensor component in xx yy zz xy yz xz
_STRAIGHT = 1e-8  # a face whose normals scatter by less than 1e-4 is flat but for the rounding of its file


@dataclass(frozen=True)
class Section(Coordinates):
    """`modes` are strains of the whole body that no node carries: (normal components, the direction in which the
    strain grows or None). They let a plate stretch and bend, and a long body stretch along its length."""

    plane_stress: bool = False
    modes: tuple[tuple[tuple[int, ...], tuple[float, ...] | None], ...] = ()
    plane_faces: tuple[str, ...] = ()  # faces that stay flat while a mode moves them

    @cached_property
    def strain(self) -> Array:
        """[strain, displacement, derivative], with engineering shears. Revolved, the last "derivative" is 1 / r."""
        table = np.zeros((6, len(self.axes), len(self.axes) + self.revolved))
        for component, first in enumerate(self.axes):
            for derivative, second in enumerate(self.axes):
                table[VOIGT[first, second], component, derivative] = 1
        if self.revolved:
            table[1, 0, -1] = 1
        return table

    @cached_property
    def normal(self) -> Array:
        """The normal components that carry stress."""
        return np.array([float(axis in self.axes or (axis < 3 and not self.plane_stress)) for axis in range(6)])

    @cached_property
    def stresses(self) -> Array:
        """The components of stress that can be other than zero."""
        return np.flatnonzero(self.normal + self.strain.any(axis=(1, 2)))

    def mode_strains(self, points: Array) -> Array:
        """[..., strain, mode] at points (x, y, z)."""
        result = np.zeros((*points.shape[:-1], 6, len(self.modes)))
        for index, (components, direction) in enumerate(self.modes):
            for component in components:
                result[..., component, index] = 1.0 if direction is None else points @ direction
        return result

    def mode_displacements(self, points: Array) -> Array:
        """[..., component, mode] within the section."""
        return (self.mode_strains(points) * np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3)])[..., None])[
            ..., self.axes, :
        ]

    def rigid_motions(self, points: Array) -> Array:
        """[..., component, motion] at points of the section."""
        count = len(self.axes)
        motions = [np.broadcast_to(np.eye(count)[axis], points.shape) for axis in range(self.revolved, count)]
        for first, second in () if self.revolved else combinations(range(count), 2):
            motions.append(np.zeros(points.shape))
            motions[-1][..., first], motions[-1][..., second] = -points[..., second], points[..., first]
        return np.stack(motions, axis=-1)


def _bendings(case: Case, mesh: Mesh) -> Array:
    """The directions in the section towards which a long body can bend. A support runs along the whole length and
    keeps it straight: a fixed one in all directions, a roller along its normals."""
    if any(support.type == "fixed" for support in case.supports):
        return np.zeros((0, 2))
    held = np.zeros((2, 2))
    for index, cells, number in mesh.facets(mesh.labels_of(face for own in case.supports for face in own.on)):
        normals = mesh.blocks[index].unit_normals(cells, number, np.array([[0.0], [0.5], [1.0]])).reshape(-1, 2)
        held += normals.T @ normals
    values, vectors = np.linalg.eigh(held)
    return vectors.T[values <= _STRAIGHT * values[-1]]


def section_of(case: Case, mesh: Mesh | None = None) -> Section:
    """Without its mesh, a generalized section lacks its bending."""
    body, coordinates = case.body, case.body.coordinates
    if isinstance(body, Plate):
        return Section(
            coordinates,
            modes=(((0, 1), None), ((0, 1), (0.0, 0.0, 1.0)))[: ("fixed", "flat", "free").index(body.restraint)],
        )
    if isinstance(body, Tube) and body.ends == "plane":
        held = {face for support in case.supports for face in support.on}
        ends = ("start", "end")
        return Section(coordinates, modes=() if set(ends) <= held else (((2,), None),), plane_faces=ends)
    if getattr(body, "section", "") == "generalized":
        along = (1,) if coordinates == "xz" else (2,)
        directions = Section(coordinates).in_space(_bendings(case, mesh)).tolist() if mesh else []
        return Section(coordinates, modes=((along, None), *((along, tuple(own)) for own in directions)))
    return Section(coordinates, plane_stress=getattr(body, "section", "") == "plane-stress")

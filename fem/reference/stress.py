"""Thermoelastic equilibrium, ∫ σ(u) : ε(v) = ∫ t·v. Tensors have the section's two axes first, and then the third."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from skfem import BilinearForm, ElementVector, LinearForm
from skfem.helpers import ddot, dot, sym_grad

from fem._types import Array
from fem.case.schema import Case
from fem.case.values import varies
from fem.reference.body import Body
from fem.reference.heat import factorised
from fem.reference.loads import Places
from fem.reference.material import IN_PLANE, THROUGH, Materials

_ONE_FACE = np.tan(np.radians(15)) ** 2  # two normals less than 30° apart are those of one smooth face
_ELASTIC = "youngs_modulus", "poisson_ratio", "free_strain"


def strain(displacement: Any, at: Any) -> Array:
    tensor = np.zeros((3, 3, *at["curvature"].shape))
    tensor[:2, :2] = sym_grad(displacement)
    tensor[2, 2] = displacement[0] * at["curvature"]  # u / r round an axis
    return tensor


def hooke(strain: Array, at: Any) -> Array:
    """In plane stress the `identity` lacks its third component, and λ is reduced. Where a layer differs through its
    thickness, `normal` takes the three normal strains to their stresses."""
    if "normal" in at:
        stress = 2 * at["shear"] * strain
        stress[range(3), range(3)] = np.einsum("ij...,jj...->i...", at["normal"], strain)
        return stress
    return at["lame"] * ddot(at["identity"], strain) * at["identity"] + 2 * at["shear"] * strain


@BilinearForm
def stiffness(trial: Any, test: Any, at: Any) -> Any:
    return ddot(hooke(strain(trial, at), at), strain(test, at)) * at.girth


@LinearForm
def virtual_work(test: Any, at: Any) -> Any:
    return ddot(at.stress, strain(test, at)) * at.girth


@BilinearForm
def mass(trial: Any, test: Any, at: Any) -> Any:
    return dot(trial, test) * at.girth


class Stress:
    """A vector has both components of each node in turn. `modes` are strains of the whole body, which no node carries:
    each is some normal components, and the direction in which they grow or None."""

    def __init__(self, case: Case, body: Body) -> None:
        self.case, self.body, self.materials = case, body, Materials(case)
        self.basis = body.basis.with_element(ElementVector(body.element))
        self.points = np.asarray(self.basis.global_coordinates())
        self.girth, self.middle = body.girth(self.points), self.points.mean(axis=(1, 2))
        self.softens = any(
            varies((own.material.youngs_modulus, own.material.poisson_ratio, own.material.shear_modulus))
            for own in case.parts
        )
        self.factor: Any = None
        self._hold()

    def _hold(self) -> None:
        """`allowed` has a column for each way in which the nodes may move, and `rigid` for each motion left free."""
        case, body, nodes = self.case, self.body, self.body.basis.doflocs
        fixed, rollers = (
            body.facets(face for own in case.supports if own.type == kind for face in own.on)
            for kind in ("fixed", "roller")
        )
        normals = body.face(rollers, np.array([-1.0, 0, 1]), np.ones(3)).normals.T
        held = np.zeros((nodes.shape[1], 2, 2))
        np.add.at(held, body.nodes(rollers).ravel(), normals[:, :, None] * normals[:, None])
        held[(nodes[0] <= 1e-12 * nodes[0].max()) * body.revolved | (case.body.shape == "plate"), 0, 0] += 1
        held[body.nodes(fixed)] = np.eye(2)
        values, directions = np.linalg.eigh(held)
        node, which = np.nonzero(values <= _ONE_FACE * values[:, 1:])
        columns = np.arange(len(node))
        for end in ("start", "end") * (
            getattr(case.body, "ends", "") == "plane"
        ):  # all of its nodes move alike along z
            ours = np.isin(node, body.nodes(body.faces[end])) & (np.abs(directions[node, 1, which]) > 0.99)
            directions[node[ours], :, which[ours]] = 0, 1
            columns[ours] = columns[ours][:1]
        entries = (
            directions[node, :, which].ravel(),
            ((2 * node[:, None] + [0, 1]).ravel(), np.unique(columns, return_inverse=True)[1].repeat(2)),
        )
        self.allowed = sparse.csr_array(entries, (self.basis.N, len(np.unique(columns))))
        self.mass = mass.assemble(self.basis, girth=self.girth)
        self.rigid = self._rigid_motions(directions * (values > _ONE_FACE * values[:, 1:])[:, None])
        pins = (
            linalg.qr((self.allowed.T @ self.rigid).T, pivoting=True, mode="r")[1][: self.rigid.shape[1]]
            if self.rigid.size
            else []
        )
        self.allowed = self.allowed[:, np.setdiff1d(np.arange(self.allowed.shape[1]), pins)]
        self.modes: list[tuple[list[int], Any]] = []
        if case.body.shape == "plate":
            self.modes = [([0, 2], None), ([0, 2], np.array([0, 1]))][
                : ("fixed", "flat", "free").index(case.body.restraint)
            ]
        elif getattr(case.body, "section", "") == "generalized":  # a support keeps it straight along its normal
            bendings = linalg.null_space(normals.T @ normals + np.eye(2) * len(fixed), 1e-8).T
            self.modes = [([2], None), *(([2], direction) for direction in bendings)]

    def _rigid_motions(self, held: Array) -> Array:
        x, y = (self.body.basis.doflocs - self.middle[:, None]) / np.ptp(self.points, axis=(1, 2)).max()
        motions = np.array([[0 * x, 1 + 0 * x], [1 + 0 * x, 0 * x], [-y, x]]).T[..., : 1 if self.body.revolved else 3]
        count, pieces = connected_components(self.mass[::2, ::2])
        found = []
        for own in (motions * (pieces == piece)[:, None, None] for piece in range(count)):
            opposed = (held.swapaxes(1, 2) @ own).reshape(-1, own.shape[2])
            values, vectors = np.linalg.eigh(opposed.T @ opposed)
            found.append(own.reshape(opposed.shape) @ vectors[:, values < 1e-12 * max(values[-1], 1)])
        return np.hstack(found)

    def _at(self, points: Array, temperature: Array, regions: Array) -> dict[str, Any]:
        """The moduli, and the stress of the body held still."""
        young, poisson, free = (self.materials(name, temperature, regions, points) for name in _ELASTIC)
        thin = getattr(self.case.body, "section", "") == "plane-stress"
        identity = np.diag([1.0, 1.0, not thin])[..., None, None] + 0 * free
        curvature = self.body.revolved / np.where(points[0] > 0, points[0], np.inf)
        lame, shear = young * poisson / (1 + poisson) / (1 - (2 - thin) * poisson), young / 2 / (1 + poisson)
        at = {"identity": identity, "lame": lame, "shear": shear, "curvature": curvature}
        swollen = free * identity
        if self.materials.directed or any(own.material.shear_modulus for own in self.case.parts):
            stiff, thinning, thickening = (
                self.materials(own, temperature, regions, points, THROUGH) for own in _ELASTIC
            )
            across, kept = self.materials.across, slice(3 - thin)
            compliance = np.where(np.eye(3)[..., None, None], 1, -poisson) / young
            compliance[across] = compliance[:, across] = -thinning / young
            compliance[across, across], swollen[across, across] = 1 / stiff, thickening
            normal = np.zeros(compliance.shape)
            normal[kept, kept] = np.linalg.inv(compliance[kept, kept].T).T
            at |= {"normal": normal, "shear": self._shear_across(temperature, regions, points, shear)}
        return at | {"held": hooke(-swollen, at)}

    def _shear_across(self, temperature: Array, regions: Array, points: Array, isotropic: Array) -> Array:
        stated = [index for index, part in enumerate(self.case.parts) if any(own.shear_modulus for own in part.given)]
        given = self.materials("shear_modulus", temperature, regions, points, IN_PLANE)
        return np.where(np.isin(regions, stated)[:, None], given, isotropic)

    def _mode_strains(self, points: Array) -> list[Array]:
        offsets = np.moveaxis(points, 0, -1) - self.middle
        return [
            np.diag(np.isin(range(3), axes))[..., None, None] * (1 + 0 * points[0] if way is None else offsets @ way)
            for axes, way in self.modes
        ]

    def _pressures(self, time: float) -> Array:
        forces = np.zeros((self.body.basis.N, 2))
        for load in (*self.case.pressures, *(heat for heat in self.case.heats if heat.type == "burner")):
            face = self.body.face(self.body.facets(load.on))
            forces -= (
                face.trace.T @ (face.weights * Places(self.case, face.points).pressure(load, time) * face.normals).T
            )
        return forces.ravel()

    def _rigid_part(self, forces: Array) -> Array:
        return self.rigid @ np.linalg.solve(self.rigid.T @ (self.mass @ self.rigid), self.rigid.T @ forces)

    def solve(self, temperature: Array, time: float) -> tuple[Array, Array]:
        """The displacements and the modes' amplitudes, from the temperature at the quadrature points."""
        at = self._at(self.points, temperature, self.body.regions) | {"girth": self.girth}
        if self.factor is None or self.softens:
            self.factor = factorised(self.allowed.T @ stiffness.assemble(self.basis, **at) @ self.allowed)
        modes, pressures = self._mode_strains(self.points), self._pressures(time)
        stresses = [at["held"], *(hooke(mode, at) for mode in modes)]
        forces = -np.column_stack([virtual_work.assemble(self.basis, stress=own, **at) for own in stresses])
        forces[:, 0] += pressures - self.mass @ self._rigid_part(pressures)  # inertia takes what no support does
        responses = self.allowed @ self.factor.solve(self.allowed.T @ forces)
        # No net force or moment works on a mode.
        works = np.array([[(ddot(own, mode) * self.basis.dx).sum() for own in stresses] for mode in modes])
        works = works.reshape(len(modes), len(stresses)) - forces[:, 1:].T @ responses
        amplitudes = np.linalg.solve(works[:, 1:], -works[:, 0])
        displacements = responses @ np.append(1, amplitudes)
        return displacements - self._rigid_part(self.mass @ displacements), amplitudes

    def at_points(
        self, displacement: Any, amplitudes: Array, points: Array, temperature: Array, regions: Array
    ) -> Array:
        """The stress tensor, from the displacement and its gradient there."""
        at = self._at(points, temperature, regions)
        total = strain(displacement, at) + sum(
            size * mode for size, mode in zip(amplitudes, self._mode_strains(points))
        )
        on_axis = self.body.revolved * (points[0] <= 1e-9 * self.points[0].max())
        total[2, 2] = np.where(on_axis, total[0, 0], total[2, 2])
        return hooke(total, at) + at["held"]

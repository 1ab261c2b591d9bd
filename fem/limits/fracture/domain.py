"""The energy released at the front of a defect, by the domain integral.

Were the front to move on by the field q, the body would give up ∫ (σ_ij ∂u_i/∂x_k - W δ_jk) ∂q_k/∂x_j - q·∇W dV, where
the last slope is that of the energy W at a fixed strain: it has the temperature, the tables and any grading.
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, STRESS, TEMPERATURE
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.patch import Patch
from fem.limits.fracture.fronts import Front
from fem.limits.fracture.tip import DISTANCES, Pair, intensities
from fem.solver.fields import Fields
from fem.stress.hooke import Hooke
from fem.stress.section import VOIGT, section_of

_SIZES = np.array([0.99, 0.65])  # of the room; the two domains differ by the error of the cells
_LEVEL = 0.3  # of a domain's size: so far q is 1
_HARMONICS, _ANGLES = 5, 72  # along a circle
_NUDGE, _BESIDE = 1e-5, 1e-3  # of the room, for the slope of W; of its distance from the tip, to be on one face
_ROWS, _COLUMNS = np.array([0, 1, 2, 0, 1, 0]), np.array([0, 1, 2, 1, 2, 2])
_VALUES_AT_ONCE = 300_000


@dataclass(frozen=True)
class Release:
    """[station, frame]: the `energy` and the `doubt` of its integral; K length^(iε) of the first two modes, as best
    known and `otherwise`; and whether those are the plain K_I + i K_II."""

    energy: Array
    doubt: Array
    intensity: Array
    otherwise: Array
    plain: Array


class _Cells:
    """Those of one block in which q is not zero."""

    def __init__(self, case: Case, fields: Fields, index: int, chosen: Array, shares: Array, front: Front) -> None:
        block, self.index, self.chosen, self._case = fields.mesh.blocks[index][chosen], index, chosen, case
        self._section = section = section_of(case)
        self._patch = patch = Patch([block], fields.order, section)
        self._law, self._nudge = Hooke(case.parts[block.region], section, case.rest), _NUDGE * front.room
        self._nodes = section.in_space(block.nodes(fields.order))
        self._shares, self._slopes = self._at_points(lagrange.values_at_nodes(block.shape, 1, fields.order) @ shares)
        offsets = patch.points[..., :2] - front.centre if front.radius else patch.points[..., :2]
        radii, angles = np.linalg.norm(offsets, axis=-1), np.arctan2(offsets[..., 1], offsets[..., 0])
        angles = angles * bool(front.radius)
        self._ahead = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1) * front.ahead[0] + [
            0,
            0,
            front.ahead[1],
        ]
        self._around = np.stack([-np.sin(angles), np.cos(angles), 0 * angles], axis=-1)
        self._bend = (front.ahead[0] / radii if front.radius or section.revolved else 0 * radii)[..., None]
        self._numbers = np.arange(1 + _HARMONICS * bool(front.radius))
        self._waves = np.exp(-1j * angles[..., None] * self._numbers) * patch.weights[..., None]

    def _at_points(self, nodal: Array) -> tuple[Array, Array]:
        """Values [cell, point, column] and slopes [cell, point, (x, y, z), column] from [cell, node, column]."""
        patch = self._patch
        slopes = np.zeros((*patch.weights.shape, 3, nodal.shape[2]))
        local = patch.table[:, 1:].reshape(-1, nodal.shape[1]) @ (nodal - nodal[:, :1])
        slopes[:, :, self._section.axes] = patch.inverse @ local.reshape(*patch.weights.shape, -1, nodal.shape[2])
        return patch.values @ nodal, slopes

    def _energy(self, strain: Array, rises: Array, points: Array) -> tuple[Array, Array]:
        """W, and the stress."""
        elastic, stiffness = strain - self._law.free_strain(rises, points), self._law.stiffness(rises, points)
        stress = (
            stiffness[..., 0, :, :] @ elastic
            if self._law.constant
            else np.einsum("...fij,...jf->...if", stiffness, elastic)
        )
        return (stress * elastic).sum(axis=-2) / 2, stress

    def integrals(self, states: Array) -> Array:
        """[domain, harmonic, frame] from states [cell, node, 10, frame]."""
        points, frames, nodal = self._patch.points, states.shape[3], states[:, :, TEMPERATURE] - self._case.rest
        rises, warming = self._at_points(nodal)
        moved, slopes = self._at_points(states[:, :, DISPLACEMENT].reshape(*states.shape[:2], -1))
        slopes = slopes.reshape(*slopes.shape[:3], 3, frames)  # [cell, point, k, i, frame] = ∂u_i/∂x_k
        if self._section.revolved:
            slopes[:, :, 1, 1] = moved[:, :, :frames] / points[..., :1]
        strain = slopes[:, :, _ROWS, _COLUMNS] + slopes[:, :, _COLUMNS, _ROWS] * (_ROWS != _COLUMNS)[:, None]
        stretching = np.zeros(strain.shape)
        if self._section.modes:  # the strain along a long body
            strain[:, :, 1], growth = self._at_points(
                self._law.total_strain(states[:, :, STRESS], nodal, self._nodes)[:, :, 1]
            )
            stretching[:, :, 1] = (self._ahead[..., None] * growth).sum(axis=2)
        energy, stress = self._energy(strain, rises, points)
        warming = (self._ahead[..., None] * warming).sum(axis=2)
        before, after = (
            self._energy(strain + step * stretching, rises + step * warming, points + step * self._ahead)[0]
            for step in (-self._nudge, self._nudge)
        )

        def flux(direction: Array) -> Array:
            """[cell, point, j, frame]: Eshelby's tensor times a direction of q."""
            along = np.einsum("cpk,cpkif->cpif", direction, slopes)
            return np.einsum("cpijf,cpif->cpjf", stress[:, :, VOIGT], along) - direction[..., None] * energy[:, :, None]

        onward, around = flux(self._ahead), self._around[..., None]
        plain = (flux(self._around) * around).sum(axis=2) * self._bend - (after - before) / (2 * self._nudge)
        density = self._slopes.swapaxes(2, 3) @ onward + self._shares[..., None] * plain[:, :, None]
        turning = self._shares[..., None] * ((onward * around).sum(axis=2) * self._bend)[:, :, None]
        sums = [np.tensordot(self._waves, own, ((0, 1), (0, 1))) for own in (density, turning)]
        return (sums[0] - 1j * self._numbers[:, None, None] * sums[1]).swapaxes(0, 1)


class Domain:
    """`stations` are the points (x, y, z) of the front."""

    def __init__(self, case: Case, fields: Fields, front: Front) -> None:
        self.case, self.front, self._section, self._cells = case, front, section_of(case), []
        # The mirror images of cells add the conjugate of their integrals, if the front is its own image.
        self._mirrors = list(
            takewhile(lambda axis: front.radius and not front.centre[axis], fields.mesh.mirrored[::-1])
        )
        self.coarseness = 0.0  # the size of the largest cell at the front, as a share of the room
        for index, block in enumerate(fields.mesh.blocks[: len(fields.mesh.blocks) >> len(self._mirrors)]):
            corners = self._section.in_space(block.nodes(1))
            across = np.linalg.norm(corners[..., :2] - front.centre, axis=-1) - front.radius
            distances = np.hypot(across, corners[..., 2] + front.depth)[..., None] / (_SIZES * front.room)
            touching = distances[distances[..., 0].min(axis=1) < _BESIDE, :, 0]
            self.coarseness = max(self.coarseness, touching.max(initial=0.0))
            shares = ((1 - distances) / (1 - _LEVEL)).clip(0, 1)
            if len(chosen := np.flatnonzero(shares.any(axis=(1, 2)))):
                self._cells.append(_Cells(case, fields, index, chosen, shares[chosen], front))
        self._angles = angles = np.arange(_ANGLES if front.radius else 1) * 2 * np.pi / _ANGLES
        self.stations = front.points(angles)
        outward, up = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), np.array([0.0, 0.0, 1.0])
        ahead = front.ahead[0] * outward + front.ahead[1] * up
        normal = up + 0 * outward if front.ahead[0] else outward
        self._axes = np.stack([normal, ahead, np.cross(normal, ahead)], axis=1)
        self._distances = DISTANCES * front.room

    def pick(self, fields: Fields) -> list[Array]:
        """The states of its cells, and last those [side, station, distance, 10, frame] on the two faces."""
        behind, faces = self._distances[:, None], []
        for sign, region in zip((1, -1), self.front.sides):
            aside = sign * _BESIDE * self._axes[:, None, 0] * (len(set(self.front.sides)) == 1)
            points = self.stations[:, None] + behind * (aside - self._axes[:, None, 1])
            states = fields.sample(points.reshape(-1, 3)[:, self._section.axes], region).states
            faces.append(states.reshape(*points.shape[:2], *states.shape[1:]))
        return [*(fields.states[own.index][own.chosen] for own in self._cells), np.array(faces)]

    def _energies(self, picked: list[Array]) -> tuple[Array, Array]:
        frames, parts = picked[-1].shape[-1], []
        for cells, states in zip(self._cells, picked):
            count = min(1 + states[:, :, 0].size // _VALUES_AT_ONCE, frames)
            parts.append(
                np.concatenate([cells.integrals(own) for own in np.array_split(states, count, axis=3)], axis=2)
            )
        length = 2 * np.pi * self.front.radius or float(np.ravel(self._section.weight(self.stations))[0])
        series = np.sum(parts, axis=0) / length
        for axis in self._mirrors:  # θ becomes π - θ across x, and -θ across y
            series = series + series.conj() * (1 if axis else -1) ** np.arange(series.shape[1])[:, None]
        series[:, 1:] *= 2
        wide, narrow = (np.exp(1j * np.outer(self._angles, np.arange(series.shape[1]))) @ series).real
        return wide.clip(0), np.abs(wide - narrow) + np.abs(series[0, 1:][-2:]).sum(axis=0)

    def release(self, picked: list[Array]) -> Release:
        (energy, doubt), faces, front, found = self._energies(picked), picked[-1], self.front, []
        parts = self.case.parts[front.sides[0]], self.case.parts[front.sides[1]]
        for station, axes, own, released in zip(self.stations, self._axes, faces.swapaxes(0, 1), energy):
            near, further = own[:, :2, TEMPERATURE].mean(axis=0)
            at_tip = near + (near - further) * DISTANCES[0] / (DISTANCES[1] - DISTANCES[0])
            pair = Pair.of(parts, station, at_tip, self._section.plane_stress)
            jumps = axes @ (own[0] - own[1])[:, DISPLACEMENT]
            both, tearing = intensities(jumps, self._distances, front.length, pair.oscillation)
            # The opening gives the shares of the modes, and the integral their size.
            torn = tearing**2 * 4 / (1 / pair.shear).sum(axis=0) / pair.modulus
            size = np.sqrt(released * pair.modulus / (np.abs(both) ** 2 + torn + 1e-300))
            found.append((*(both * size), np.abs(pair.oscillation) < 1e-6))
        intensity, otherwise, plain = map(np.array, zip(*found))
        return Release(energy, doubt, intensity, otherwise, plain)

"""What holds a body, and the rigid motion that is left."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from fem._types import Array
from fem.case.schema import Case
from fem.geometry import reference
from fem.geometry.mesh import mirror_face, unit
from fem.solver.space import Numbering, Space

_DISTINCT = 0.07  # tan²(15°): normals less than 30° apart at a node are facets of one smooth face


class Supports:
    """`held` [node, direction] is zero in the solve. At the `turned` nodes, the directions are the columns of `bases`.

    Rigid motion that the supports leave is pinned for the solve. The loads are first balanced against it, so that the
    pins carry nothing, and it is removed in the mean afterwards.
    """

    def __init__(self, case: Case, space: Space, numbering: Numbering) -> None:
        self.space, self.numbering = space, numbering
        self.positions = space.positions(numbering)
        faces = {kind: [face for s in case.supports if s.type == kind for face in s.on] for kind in ("fixed", "roller")}
        rollers = faces["roller"] + [mirror_face(axis) for axis in space.mesh.mirrors]
        real = self._projectors(faces["fixed"], rollers)
        planes = space.section.plane_faces
        projectors = self._projectors(faces["fixed"], [*rollers, *planes]) if planes else real
        count = space.mesh.dimension
        diagonal = np.einsum("nii->ni", projectors)
        self.held = diagonal > 0.5
        self.turned = np.flatnonzero(np.abs(diagonal - self.held).max(axis=1) > 1e-12)
        values, self.bases = np.linalg.eigh(projectors[self.turned])
        self.held[self.turned] = values > 0.5
        loose = not space.mesh.connected or any(joint.open for joint in space.mesh.joints)
        pieces = numbering.pieces() if loose else np.zeros(numbering.size, int)
        shared = np.zeros(numbering.size, bool)
        for block, numbers in zip(space.joined.blocks, numbering.cells):
            shared[numbers[:, : reference.boundary_count(block.shape, space.order)]] = True
        self._free: list[tuple[Array, Array]] = []
        self._anchors: list[tuple[Array, Array, Array]] = []
        for piece in range(pieces.max() + 1):
            nodes = np.flatnonzero(pieces == piece)
            places = self.positions[nodes]
            motions = space.section.rigid_motions((places - places.mean(axis=0)) / np.ptp(places, axis=0).max())
            free = _unopposed(motions, real[nodes])
            if free.size:
                self._free.append((nodes, free))
            if planes and real[nodes, -1, -1].any():
                self._anchors.append((nodes, motions, real[nodes]))
            pinned = _unopposed(motions, projectors[nodes]) if planes else free
            if pinned.size:
                whole = np.zeros((numbering.size, count, pinned.shape[2]))
                whole[nodes] = pinned
                candidates = (self.turn(whole) * shared[:, None, None]).reshape(-1, pinned.shape[2])
                self.held.flat[qr(candidates.T, mode="r", pivoting=True, check_finite=False)[1][: pinned.shape[2]]] = (
                    True
                )
        self._weighted = [self._weigh(nodes, motions) for nodes, motions in self._free]

    def _projectors(self, fixed: Sequence[str], rollers: Sequence[str]) -> Array:
        """[node, axis, axis]: projects on the directions in which each node is held."""
        space, count = self.space, self.space.mesh.dimension
        sums = np.zeros((self.numbering.size, count, count))
        for block, cells, number in space.joined.facets(space.mesh.labels_of(rollers)):
            owner = space.joined.blocks[block]
            facet = reference.facet(owner.shape, space.order, number)
            normals = unit(
                owner.normals(cells, number, reference.basis_at_nodes(facet.shape, owner.degree, space.order))
            )
            np.add.at(
                sums,
                self.numbering.cells[block][cells[:, None], facet.nodes],
                normals[..., None] * normals[..., None, :],
            )
        if space.section.revolved:
            sums[self.positions[:, 0] <= 1e-13 * self.positions[:, 0].max(), 0, 0] += 1
        sums[space.facet_nodes(space.mesh.labels_of(fixed), self.numbering)] = np.eye(count)
        touched = np.flatnonzero(sums.any(axis=(1, 2)))
        values, vectors = np.linalg.eigh(sums[touched])
        sums[touched] = (vectors * (values > _DISTINCT * values[:, -1:])[:, None]) @ vectors.swapaxes(1, 2)
        return sums

    def _weigh(self, nodes: Array, motions: Array) -> Array:
        """The weights W for which Wᵀ u is the volume mean of each rigid motion in u."""
        whole = np.zeros((self.numbering.size, motions[0].size))
        whole[nodes] = motions.reshape(len(nodes), -1)
        weighted = np.zeros(whole.shape)
        for patch, numbers in zip(self.space.patches, self.numbering.cells):
            np.add.at(weighted, numbers, patch.values.T @ (patch.weights[..., None] * (patch.values @ whole[numbers])))
        weighted = weighted[nodes].reshape(motions.shape)
        return weighted @ np.linalg.inv(np.tensordot(motions, weighted, ((0, 1), (0, 1))))

    def turn(self, vectors: Array, back: bool = False) -> Array:
        """[node, direction, column], between the axes and the nodes' own directions."""
        if len(self.turned):
            vectors = vectors.copy()
            vectors[self.turned] = (self.bases if back else self.bases.swapaxes(1, 2)) @ vectors[self.turned]
        return vectors

    def turn_matrices(self, matrices: Array, numbers: Array) -> None:
        """Takes element matrices to the nodes' own directions, in place."""
        cells = np.flatnonzero(np.isin(numbers, self.turned).any(axis=1)) if len(self.turned) else self.turned
        if len(cells):
            nodes, count = numbers.shape[1], self.bases.shape[1]
            bases = np.tile(np.eye(count), (len(cells), nodes, 1, 1))
            own = np.isin(numbers[cells], self.turned)
            bases[own] = self.bases[np.searchsorted(self.turned, numbers[cells][own])]
            blocks = matrices[cells].reshape(-1, nodes, count, nodes, count)
            turned = np.einsum("ciap,ciajb,cjbq->cipjq", bases, blocks, bases, optimize=True)
            matrices[cells] = turned.reshape(-1, *matrices.shape[1:])

    def balance(self, forces: Array) -> Array:
        """Takes any net force or moment off `forces` [node, axis, column], as the body's inertia would."""
        forces = forces.copy()
        for (nodes, motions), weights in zip(self._free, self._weighted):
            forces[nodes] -= weights @ np.tensordot(motions, forces[nodes], ((0, 1), (0, 1)))
        return forces

    def settle(self, displacements: Array) -> None:
        """Removes the mean rigid motion, in place."""
        for (nodes, motions), weights in zip(self._free, self._weighted):
            displacements[nodes] -= motions @ np.tensordot(weights, displacements[nodes], ((0, 1), (0, 1)))

    def anchor(self, displacements: Array) -> None:
        """Shifts a mode that moves plane ends, in place, so that a supported end stays where it is."""
        for nodes, motions, projectors in self._anchors:
            opposed = projectors @ motions
            displacements[nodes] -= (
                motions @ np.tensordot(opposed, displacements[nodes], ((0, 1), (0, 1))) / (opposed**2).sum()
            )


def _unopposed(motions: Array, projectors: Array) -> Array:
    """The combinations of rigid motions that no support resists."""
    touched = projectors.any(axis=(1, 2))
    opposed = (projectors[touched] @ motions[touched]).reshape(-1, motions.shape[2])
    values, vectors = np.linalg.eigh(opposed.T @ opposed)
    return motions @ vectors[:, values <= 1e-13 * max(values[-1], 1.0)]

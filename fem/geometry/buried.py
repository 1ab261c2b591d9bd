"""Where a front of heat comes out of thin cells and enters a thick one, as it does under a coating.

All lengths here are diffusion distances, ∫ dx / √diffusivity, in which every material looks alike.
"""

import math

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.parts import diffusivities
from fem.case.schema import Case
from fem.elements.lagrange import facet
from fem.elements.mesh import Mesh
from fem.geometry.cutting import strands
from fem.geometry.refine import RATIO
from fem.geometry.sizing import faces_of
from fem.loads.terms import Term

_ONWARD = 0.7  # the cosine between the ways into a cell and out of it
_REACH = 6.0  # diffusion lengths, beyond which a front has faded to 2e-5
# How many times its distance from the load a cell may be thick. Geometric layers grow by 1 / RATIO; a front that
# meets another material is steep there again.
_WITHIN_A_PART, _ACROSS_PARTS = 1.5 / RATIO, 2.0


class Entrances:
    """Every facet of every cell, as a way into that cell. `twins` has the way into its neighbour, or -1."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.case, self.mesh = case, mesh
        keys, thicknesses, regions, ways, steps, count = [], [], [], [], [], 0
        for block in mesh.blocks:
            every, numbers = np.arange(len(block)), range(block.labels.shape[1])
            root = math.sqrt(diffusivities(case.parts[block.region])[0])
            centres = np.stack([block.facets(every, number).centres for number in numbers], axis=1)
            normals = np.stack([block.unit_normals(every, number)[:, 0] for number in numbers], axis=1)
            cells, into, out = np.nonzero(normals @ normals.swapaxes(1, 2) < -_ONWARD)
            ways.append(count + cells * len(numbers) + np.array([into, out]))
            steps.append(
                np.abs(((centres[cells, out] - centres[cells, into]) * normals[cells, into]).sum(axis=1)) / root
            )
            thicknesses.append(np.stack([block.thicknesses(every, number) for number in numbers], axis=1) / root)
            keys.append(block.facet_keys())
            regions.append(np.full(block.labels.size, block.region))
            count += block.labels.size
        self.keys, self.thicknesses, self.regions = (
            np.concatenate(own, axis=None) for own in (keys, thicknesses, regions)
        )
        order, self.twins = self.keys.argsort(), np.full(count, -1)
        pairs = np.flatnonzero(self.keys[order[1:]] == self.keys[order[:-1]])
        self.twins[order[pairs]], self.twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
        self._interfaces = (self.twins >= 0) & (self.regions != self.regions[self.twins])
        into, out = np.hstack(ways)
        inner = self.twins[out] >= 0
        self._onward = sparse.csr_matrix(
            (np.concatenate(steps)[inner] + 1e-300, (into[inner], self.twins[out[inner]])), (count, count)
        )

    def excess(self, term: Term, skin: float = 0.0) -> Array:
        """How many times too thick each cell is for its distance from a front of this term, or for the `skin`. A
        source starts a front at each interface of its parts."""
        from scipy.sparse.csgraph import dijkstra  # a slow import that most runs can do without

        labels = np.concatenate([block.labels for block in self.mesh.blocks], axis=None)
        loaded = np.isin(self.keys, self.keys[np.isin(labels, self.mesh.labels_of(faces_of(term)))])
        heated = np.isin(self.regions, getattr(term, "regions", ()))
        starts = np.flatnonzero(loaded | (self._interfaces & (heated | heated[self.twins])))
        if not len(starts):
            return np.zeros(len(self.keys))
        reach = _REACH * math.sqrt(self.case.times[-1])
        distances = dijkstra(self._onward, indices=starts, limit=reach, min_only=True)
        growth = np.where(self._interfaces, _ACROSS_PARTS, _WITHIN_A_PART)
        return self.thicknesses / np.maximum(growth * distances, max(skin, 1e-100)) * ~loaded

    def _by_block(self, entrances: Array) -> list[Array]:
        """For each block, a mask [cell, facet] of these."""
        mask, blocks = np.isin(np.arange(len(self.keys)), entrances), self.mesh.blocks
        parts = np.split(mask, np.cumsum([block.labels.size for block in blocks])[:-1])
        return [part.reshape(block.labels.shape) for part, block in zip(parts, blocks)]

    def edges_from(self, entrances: Array) -> Array:
        """The keys [edge, 2] of the edges that lead from these facets into their cells."""
        found = []
        for block, own in zip(self.mesh.blocks, self._by_block(entrances)):
            pairs = np.concatenate([each.pairs[:, ::way] for each in strands(block.shape) for way in (1, -1)])
            for number, cells in enumerate(own.T):
                on = np.isin(pairs, facet(block.shape, 1, number).nodes)
                found.append(block.vertices[cells][:, pairs[on[:, 0] & ~on[:, 1]]].reshape(-1, 2))
        return np.concatenate(found)

    def vertices_before(self, entrances: Array) -> Array:
        """Those of these facets, and of the thin cells that lead to them. Layers towards all of these cut the thick
        cells alone."""
        thin, limits = np.zeros(len(self.keys), bool), np.zeros(len(self.keys))
        back = self.twins[entrances]
        limits[back] = RATIO * self.thicknesses[entrances]
        while len(back := back[(self.thicknesses[back] < limits[back]) & ~thin[back]]):
            thin[back] = True
            steps = self._onward[back].tocoo()
            np.maximum.at(limits, steps.col, limits[back[steps.row]])
            back = np.unique(steps.col)
        found = []
        for block, before, chosen in zip(
            self.mesh.blocks, self._by_block(np.flatnonzero(thin)), self._by_block(entrances)
        ):
            found.append(block.vertices[before.any(axis=1)])
            found += [block.facets(cells, number).vertices for number, cells in enumerate(chosen.T)]
        return np.unique(np.concatenate(found, axis=None))

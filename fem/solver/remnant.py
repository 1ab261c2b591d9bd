"""The stress in what is left of a body whose face recedes: each time has its own mesh."""

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.elements.sinking import is_left, sunken
from fem.elements.space import Space
from fem.heat.receding import Receding
from fem.heat.stepping import Stepping
from fem.loads.build import Loads
from fem.stress.elasticity import Elasticity
from fem.stress.section import Section

_SHALLOW = 0.2  # of the depth that is hot: a smaller recession is measured against this
_MARGIN = 1.5  # on the difference between two solves


class Remnant:
    def __init__(self, heat: Stepping, loads: Loads, section: Section) -> None:
        assert isinstance(heat.system, Receding)
        self.system, self._heat, self._loads, self._section = heat.system, heat, loads, section
        self.case, self._space = self.system.case, self.system.conduction.space
        self.rounding = self.unbalanced = 0.0

    def depths(self, times: Array) -> Array:
        """[node of the face, time]; after the end, as they were then."""
        return self.system.depths_within(self._heat.trajectories[1](times), times) * (times > 0)

    def speeds(self, times: Array) -> Array:
        return self._heat.trajectories[2](times).clip(0) * (times > 0)

    def over(self, times: Array) -> Array:
        """Whether the solve has ended by then, with the body burnt through or its first layer pierced."""
        return self.system.ended & (self.system.layers_at(times) == len(self.system.gone))

    def sinking(self, times: Array) -> list[Array]:
        """Each block's [cell, node, time]; NaN once it is gone."""
        nodal = self.system.sinking(self.depths(times), times)
        gone = np.where(self.over(times), np.inf, self.system.layers_at(times))
        blocks = zip(self._space.mesh.blocks, self._space.by_block(self.system.conduction.numbering.cells))
        return [np.where(block.region < gone, np.nan, nodal[numbers]) for block, numbers in blocks]

    def states(self, rises: list[Array], sinking: list[Array], times: Array) -> tuple[list[Array], Array]:
        """From each block's rises. A block that is gone is at rest; with none left, the amplitudes are NaN."""
        states = [np.zeros((*own.shape[:2], 10, len(times))) for own in rises]
        amplitudes = np.full((len(self._section.modes), len(times)), np.nan)
        for own in states:
            own[:, :, TEMPERATURE] = self.case.rest
        for frame in range(len(times)):
            if not (left := [index for index, own in enumerate(sinking) if is_left(own[..., frame])]):
                continue
            mesh = sunken(self._space.mesh, self._space.order, [own[..., frame] for own in sinking])
            space, waiting = Space(mesh, self._space.order, self._section, self._space.richness), iter(left)
            nodal = [np.concatenate([rises[next(waiting)][..., [frame]] for _ in own.runs]) for own in space.patches]
            elasticity = Elasticity(self.case, self._loads, space, self._section)
            found, amplitudes[:, [frame]] = elasticity.states(nodal, times[[frame]])
            self.rounding = max(self.rounding, elasticity.rounding)
            self.unbalanced = max(self.unbalanced, elasticity.unbalanced)
            for index, own in zip(left, found):
                states[index][..., [frame]] = own
        return states, amplitudes

    def doubt(self, other: "Remnant", times: Array) -> float:
        """How far a coarser solve is from this one in the depths at these times, and in when the layers are gone; as
        shares of them."""
        own, others = (each.depths(times).max(axis=0) for each in (self, other))
        least = _SHALLOW * min(self.system.ceilings.lengths[0], self.case.depths[1])
        shares = (np.abs(own - others) / np.maximum(own, least))[~(self.over(times) & other.over(times))]
        ends = [abs(late / early - 1) for early, late in zip(self.system.gone, other.system.gone)]
        return _MARGIN * float(max([0.0, *shares, *ends]))

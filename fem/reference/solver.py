"""Solves a case on one level of refinement, and gives its fields at points."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from skfem import Basis, DiscreteField

from fem._types import Array
from fem.case.combinations import CROSS_CHECK, refusals
from fem.case.quantities import COLUMNS, TEMPERATURE
from fem.case.schema import Case
from fem.reference.body import Body, Triangles
from fem.reference.heat import Heat
from fem.reference.layers import Grid
from fem.reference.loads import Places, formulas_of, turns_of
from fem.reference.spacing import Wish, graded, merged, smooth_wishes, switches
from fem.reference.stress import Stress

_FEWEST_CELLS = 250  # a user's mesh is halved until it has so many, to be level 0
_MOST_TURNS = 5_000
_GROWTH = 0.5  # of a time step, as a share of the time since the last turn of a load


def check_covered(case: Case) -> None:
    if case.body.coordinates == "xyz":
        what = "a solid mesh" if case.body.shape == "mesh" else f"a {case.body.shape}"
        cause = f"the cross-check does not cover {what}, only plates, discs, strips, tubes and 2D meshes"
        raise case.origin.error(("body", "shape"), f"{cause}; check a disc or a strip of the same layers")
    if case.rolls_over_a_bend:
        cause = "the cross-check does not cover a roller over a bend in the wall, since the answer depends on the cells"
        raise case.origin.error(("support",), f"{cause}; check the case with that face fixed or free")
    for refusal in refusals(case, (CROSS_CHECK,)):
        raise case.origin.error(*refusal)
    for index, defect in enumerate(case.defects):
        raise case.origin.error(
            ("defect", index), f"the cross-check does not cover the {defect.type}; check the case without it"
        )


def _evaluated(basis: Basis, vector: Array, cells: Array, local: Array) -> Any:
    """A field and its gradient at one point in each of some cells."""
    shapes = [basis.elem.gbasis(basis.mapping, local, index, tind=cells)[0] for index in range(basis.Nbfun)]
    weights = vector[basis.element_dofs[:, cells], None]
    return DiscreteField(*(sum(weight * own.get(kind) for weight, own in zip(weights, shapes)) for kind in (0, 1)))


class Reference:
    """Each level has cells and time steps half as large as the one before."""

    def __init__(self, case: Case, triangles: Triangles | None = None) -> None:
        check_covered(case)
        self.case, self._triangles = case, triangles
        self._turns, self._wishes = np.zeros(1), list[Wish]()
        points = triangles.points.T if triangles else Grid(case, math.inf).body(0, False).mesh.p
        age = math.inf if case.time.steady else self._follow_time(points[:, :: 1 + points.shape[1] // 40, None])
        self._grid = None if triangles else Grid(case, age)

    def _follow_time(self, points: Array) -> float:
        """Finds when the loads turn, and returns the age of the youngest front that a frame shows."""
        case, end, turns, wishes = self.case, self.case.times[-1], [], []
        for load in case.heats:
            turns += turns_of(case, load)
            for formula in (own for own in formulas_of(load) if "t" in own.variables):
                jumps = switches(formula, Places(case, points[:, 0]).variables, 0.0, end)
                wishes += smooth_wishes(lambda times: Places(case, points).value(formula, times), 0.0, end, jumps)  # noqa: B023
                turns += list(jumps)
            for (early, *here), (late, *there) in pairwise(getattr(load, "path", ())):
                if (way := math.dist(here, there)) and late > early:
                    step = 0.5 * load.width * (late - early) / way
                    wishes += [(time, step) for time in np.arange(early, min(late, end), step)]
            if getattr(load, "pulsation", 0):
                wishes += [(time, 0.1 / load.frequency) for time in np.arange(0, end, 0.2 / load.frequency)]
        self._turns, self._wishes = merged(turns, 0.0, end)[:-1], wishes
        if len(self._turns) + len(wishes) > _MOST_TURNS:
            raise case.origin.error(
                ("heat",),
                f"the cross-check does not cover loads that turn over {_MOST_TURNS} times; check a shorter time",
            )
        last = np.searchsorted(self._turns, np.multiply(case.times, 1 - 1e-11)) - 1
        return float(min([*(case.times - self._turns[last]), *(4 * size for _, size in wishes)]))

    def times(self, level: int) -> Array:
        """The steps start short after each turn, and end on every turn and frame."""
        case, times = self.case, [np.zeros(1)]
        for turn, following in () if case.time.steady else pairwise([*self._turns, case.times[-1]]):
            breaks = merged(case.times, turn, following)
            near = [wish for wish in self._wishes if turn - 4 * wish[1] < wish[0] < following + 4 * wish[1]]
            # The more turns there are, the less any one of them matters.
            first = (breaks[1] - turn) / (16 if len(self._turns) < 20 else 4)
            times.append(graded(breaks, [(turn, first), *near], _GROWTH, level)[1:])
        return np.concatenate(times)

    def body(self, level: int, cut: bool = False) -> Body:
        if self._grid:
            return self._grid.body(level, cut)
        assert self._triangles
        first = max(math.ceil(math.log(_FEWEST_CELLS / len(self._triangles.cells), 4)), 0)
        return self._triangles.refined(first + level, self.case.body.coordinates == "rz")

    def states(self, level: int, points: Array, regions: Array, progress: Callable[[float], None]) -> Array:
        """[point, 10, frame] at points [coordinate, point] of the section, in the columns of `case.quantities`."""
        case, body = self.case, self.body(level)
        heat, stress = Heat(case, self.body(level, cut=True)), Stress(case, body)
        cells, local = body.locate(points, regions)
        axes = "xyz" if case.body.coordinates == "xy" else "xzy"
        states, steps = np.zeros((len(cells), 10, len(case.times))), self.times(level)
        temperature, done = heat.steady() if case.time.steady else heat.start, 0
        for frame, time in enumerate(case.times):
            while done + 1 < len(steps) and abs(steps[done + 1] - time) < abs(steps[done] - time):
                temperature, done = heat.advanced(temperature, *steps[done : done + 2]), done + 1
                progress(float(steps[done]))
            displacements, amplitudes = stress.solve(np.asarray(heat.body.interpolated(temperature)), time)
            there, moved = (
                _evaluated(*own, cells, local) for own in ((heat.basis, temperature), (stress.basis, displacements))
            )
            tensor = stress.at_points(moved, amplitudes, points[..., None], np.asarray(there), regions)[..., 0]
            states[:, TEMPERATURE, frame] = np.asarray(there)[:, 0]
            states[:, [COLUMNS[f"displacement_{axis}"] for axis in axes[:2]], frame] = np.asarray(moved)[..., 0].T
            for row, column in (0, 0), (1, 1), (2, 2), (0, 1):
                states[:, COLUMNS[f"stress_{axes[row]}{axes[column]}"], frame] = tensor[row, column]
        return states

"""Solves one pair of orders after another, on better cells, until the tolerance is met or more work stops paying."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fem.case.quantities import Family
from fem.case.schema import Case
from fem.case.values import varies
from fem.elements.mesh import Mesh
from fem.errors import SolveError
from fem.heat.audit import heat_asked
from fem.loads.build import Loads
from fem.solver import budget
from fem.solver.assessment import Converged, assess, is_own_section
from fem.solver.estimate import (
    LEAST_FACTOR,
    compare,
    field_errors,
)
from fem.solver.level import NO_GUIDE, Guide, Level
from fem.solver.marking import marks_of, refined
from fem.solver.pace import Pace, Progress
from fem.solver.refinement import HIGHEST_ORDER, Ceiling, Pair, Size, Standing, Stop, next_step, order_after

_MOST_UNKNOWNS = {1: 20_000, 2: 400_000, 3: 300_000}  # refinement stops here; a first solve may be larger
_MOST_STEPPED_UNKNOWNS = {1: 4_000, 2: 60_000, 3: 150_000}
# Stress across the kink of a table, or at the rim of a spot on a solid mesh, takes ten times the work of displacement.
# By default refinement for stress alone stops here; a tolerance that the case states is pursued further.
_MOST_FOR_STRESS = {False: (20_000, 250_000, 300_000), True: (4_000, 15_000, 40_000)}
_QUICK_UNKNOWNS = 150_000  # the first orders are lowered for a mesh that would pass this
_GAIN = 0.8  # a solve that leaves more of the best error so far has gained little
_PAYING = 0.6  # an order that leaves more of the last difference does less than finer cells would


def _skips_an_order(case: Case) -> bool:
    """The corners of a plate's stress tables want many nodes. The usual first solve is then in vain, and its time steps
    cost as much as those of a finer one."""
    tables = (getattr(part.material, name) for part in case.parts for name in ("youngs_modulus", "expansion"))
    plain = not (case.inelastic or case.has_fronts or case.accuracy.size_limit)
    return len(case.body.coordinates) == 1 and plain and varies(tables)


def first_order(case: Case, mesh: Mesh) -> int:
    """The lower order of the first pair."""
    digits = -math.log10(case.tolerance)
    order = math.ceil((digits + 2, 1.4 * digits - 0.3, digits + 0.9)[mesh.dimension - 1])
    order -= Family.STRESS not in case.accuracy.families  # which, as a slope, converges one order later
    order = min(max(order, 3), HIGHEST_ORDER[mesh.dimension] - 2)
    if case.inelastic or case.melts or case.relaxes:  # kinks want cells
        order = min(order, 3 + (mesh.dimension > 1 and digits > 2.5))
    order = min(order + 2 * _skips_an_order(case), HIGHEST_ORDER[mesh.dimension] - 2)
    most = min(_QUICK_UNKNOWNS / (1 if mesh.connected else 3), case.accuracy.size_limit or math.inf)
    while (
        order > (2 if mesh.connected or case.kinked else 1)
        and budget.unknowns(mesh, order_after(order, mesh.dimension)) > most
    ):
        order -= 1
    return order


class _Ladder:
    """Solves one pair after another. Each solve is also a rung more accurate in time than the one before."""

    def __init__(self, case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> None:
        self.case, self.loads, self._mesher, self._dimension = case, loads, mesher, len(case.body.coordinates)
        self.linear = not (loads.stepped or case.inelastic)
        self.pace = Pace(self._dimension, not (self.linear or case.time.steady), progress)
        self._meshes: dict[tuple[int, int], Mesh | None] = {(0, 0): mesher(0)}
        self._asked = heat_asked(case, loads, mesher(0))
        self._rung = 0
        self._last: tuple[Pair, Converged] | None = None

    def mesh_of(self, pair: Pair) -> Mesh | None:
        key = pair.fineness, pair.rounds
        if key not in self._meshes and pair.rounds:
            assert self._last
            last, latest = self._last
            marks = None if latest.unresolved else marks_of(self.case, latest.fine, latest.coarse, latest.scales)
            mesh = self._meshes[last.fineness, last.rounds]
            self._meshes[key] = refined(mesh, marks) if mesh and marks else None
        elif key not in self._meshes:
            self._meshes[key] = self._mesher(pair.fineness)
        return self._meshes[key]

    def _is_new(self, pair: Pair) -> bool:
        return self._last is None or replace(self._last[0], order=pair.order) != pair

    def size_of(self, pair: Pair) -> Size | None:
        if not (mesh := self.mesh_of(pair)):
            return None
        order = order_after(pair.order, self._dimension)
        sizes = [budget.unknowns(mesh, own) for own in (order, pair.order)]
        seconds = sum(map(self.pace.expected, sizes[: 1 + self._is_new(pair)]))
        return Size(sizes[0], budget.fits(mesh, order, len(self.case.times)), self.pace.elapsed + seconds)

    def _solve(self, mesh: Mesh, order: int, rung: int, guide: Guide = NO_GUIDE, following: int = 0) -> Level:
        size = budget.unknowns(mesh, order)
        self.pace.begin(
            f"solving {len(mesh):,} cells at order {order}", size, following and budget.unknowns(mesh, following)
        )
        stepped = partial(self.pace.stepped, end=self.case.times[-1], earlier=guide.paces)
        level = Level(self.case, self.loads, mesh, order, rung, stepped, guide)
        self.pace.end()
        if not len(level.times):
            raise SolveError(f"{self.case.origin.name}: {level.failure}")
        return level

    def climb(self, pair: Pair, same_in_time: bool) -> tuple[Converged, bool]:
        """Also whether the rise in order paid. A new mesh may start as accurate in time as the last pair did."""
        case, order, higher, mesh = self.case, pair.order, order_after(pair.order, self._dimension), self.mesh_of(pair)
        assert mesh
        # Cuts that were planned from the last pair no longer hold.
        self._meshes = {key: own for key, own in self._meshes.items() if own is mesh or key == (pair.fineness + 1, 0)}
        if self._last:
            self._last[1].fine.release()
        if self._last is None or self._is_new(pair):
            guide = Guide(condition=self._last[1].fine.guide.condition) if self._last else NO_GUIDE
            self._rung, self._last = self._rung - same_in_time, None  # so that its memory is free for the next
            coarse, earlier = self._solve(mesh, order, self._rung, guide, higher), None
        else:
            coarse, earlier = self._last[1].fine, self._last[1].differences
        self._rung += 1
        coarse.release()
        fine = self._solve(mesh, higher, self._rung, coarse.guide)
        latest = assess(case, fine, coarse, earlier, self._asked, pair.rounds > 0)
        narrow = LEAST_FACTOR * latest.reached <= case.tolerance < latest.reached and not is_own_section(case)
        if narrow and earlier is None and self.linear and order > 2 and higher == order + 1 and not pair.rounds:
            # The rate of convergence may be all that is missing, and a lower order shows it at a fraction of the cost
            # of a higher one.
            lower = self._solve(mesh, order - 1, self._rung - 2)
            below = compare(coarse.response.fields, lower.response.fields)
            earlier = (field_errors(below) / latest.scales).max(axis=1)
            latest = assess(case, fine, coarse, earlier, self._asked, False)
        self._last, named = (pair, latest), case.accuracy.families
        return latest, bool(earlier is None or latest.differences[named].max() < _PAYING * earlier[named].max())


def ceiling_of(case: Case, linear: bool, stress_alone: bool = False) -> Ceiling:
    """It is lower where only stress still misses a tolerance that nobody stated."""
    stepped, dimension, asked = (
        case.inelastic or not (linear or case.time.steady),
        len(case.body.coordinates),
        case.accuracy,
    )
    most, lower = (
        (_MOST_STEPPED_UNKNOWNS if stepped else _MOST_UNKNOWNS)[dimension],
        _MOST_FOR_STRESS[stepped][dimension - 1],
    )
    most = asked.size_limit or (min(most, lower) if stress_alone and asked.tolerance is None else most)
    return Ceiling(
        most, f"the size limit of {most:,}, which [accuracy] size_limit can raise", asked.time_limit or math.inf
    )


def _missing(case: Case, solved: Converged) -> float:
    """The share of the cells that miss the tolerance, and by more than what spreads from the worst."""
    blocks, named = solved.fields.mesh.blocks, case.accuracy.families
    errors = [(own / solved.scales)[block.zones == -1][:, named] for block, own in zip(blocks, solved.fields.errors)]
    cells = np.concatenate(errors).max(axis=(1, 2))
    return float((cells > max(case.tolerance, 1.01 * cells.min(initial=np.inf))).sum() / max(len(cells), 1))


def converge(case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> Converged:
    """`mesher` makes the mesh of a given fineness."""
    return next(approaches(case, loads, mesher, progress, 1.0))


def approaches(
    case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress, slack: float
) -> Iterator[Converged]:
    """Each better answer that is within `slack` times the tolerance, and the last in any case."""
    mesh, dimension = mesher(0), len(case.body.coordinates)
    ladder = _Ladder(case, loads, lambda fineness: mesher(fineness) if fineness else mesh, progress)
    first = first_order(case, mesh)
    budget.require_room(case, mesh, first + 1)
    step: Pair | Stop = Pair(0, first)
    best, stalls = None, 0
    while isinstance(step, Pair):
        try:
            # The error is taken to lie in space, until a finer mesh has failed to help.
            latest, paying = ladder.climb(
                step, best is not None and (dimension > 1 or case.inelastic or case.melts) and not stalls
            )
        except np.linalg.LinAlgError:
            step = Stop("the equations of the next solve were singular to working precision")
            break
        stalls = 0 if best is None or latest.reached < _GAIN * best.reached else stalls + 1
        best = latest if best is None or latest.reached < best.reached or latest.failure else best
        if best.reached <= case.tolerance or (best.failure and not (best.fine.loading and best.fine.loading.collapse)):
            yield best
            return
        if best is latest and best.reached <= slack * case.tolerance:
            yield best
        ceiling = ceiling_of(case, ladder.linear, bool(best.held[: Family.STRESS].max() <= case.tolerance))
        standing = Standing(
            dimension,
            step,
            first,
            latest.reached / case.tolerance,
            case.inelastic or (paying and not case.melts),
            _missing(case, latest),
            stalls,
            ceiling,
            case.kinked,
        )
        step = next_step(standing, ladder.size_of)
    if best is None:
        raise SolveError(
            f"{case.origin.name}: the equations are singular to working precision. The body is too slender, "
            "its materials differ too much, or parts of it are joined at a single point"
        )
    yield replace(best, stop=step.reason)

"""Takes a body that yields or creeps through the temperatures and pressures of a solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.case.values import largest, value_at
from fem.heat.resolution import Resolution
from fem.loads.cycles import Cycles, cycles_of
from fem.solver.budget import available_memory
from fem.stress.elasticity import Elasticity
from fem.stress.inelastic.body import Body
from fem.stress.inelastic.path import Path, Stopped, Stretch
from fem.stress.inelastic.solid import Solid
from fem.stress.inelastic.wall import Wall, is_wall

_STATIONS_AT_ONCE = 60
_FINER = 0.4  # of a step's tolerance: so far may the loads stray from a line between two stations
_IN_SECTIONS = 3  # on what the strains may stray by: there the worst point of a step is seldom that of the next
_INSTANT = 1e-9  # of the time: a jump is spread over so long
_OF_THERMAL, _OF_YIELD = 0.1, 0.5  # a stress is taken to come to this share of either, at the least
_LEAST_RISE = 1.0  # K
_VALUES_AT_ONCE = 300_000
_MEMORY_SHARE = 0.25  # for the steps of one solve
Rises = Callable[[Array], list[Array]]  # each patch's [cell, node, time]


@dataclass(frozen=True)
class Collapse:
    """The last equilibrium, with the highest pressure then."""

    time: float
    pressure: float


class _Full(Exception):
    pass


class Loading:
    """`times` are the frames, and `further` the times at which the temperatures are known to change their course."""

    def __init__(
        self,
        elasticity: Elasticity,
        resolution: Resolution,
        rises: Rises,
        times: Array,
        further: Array,
        accuracy: float,
        progress: Callable[[float], None],
    ) -> None:
        self.case, self._resolution, self._rises, self._frames = elasticity.case, resolution, rises, times
        self.body: Body = Wall(elasticity) if is_wall(elasticity) else Solid(elasticity)
        case, self._progress, self._room = self.case, progress, _MEMORY_SHARE * available_memory()
        variants = [own for part in case.parts for own in part.variants]
        self._per_kelvin = max(
            1.5 * largest(own.expansion) * value_at(own.youngs_modulus, case.rest) for own in variants
        )
        strengths = (part.material.yield_strength for part in case.parts if part.yields)
        self._strength = min((value_at(own, case.rest) for own in strengths if own), default=math.inf)
        stations = np.union1d(times, np.concatenate([[0.0], further, resolution.moments(times[-1], _INSTANT)]))
        self._stations = stations[(stations <= times[-1]) & (self._is_clear(stations) | np.isin(stations, times))]
        before = self._before()
        self._sizes = np.abs(np.hstack([before, self._loads(times)])).max(axis=1)
        self.accuracy, slack = accuracy, 1 if isinstance(self.body, Wall) else _IN_SECTIONS
        self.path = Path(self.body, before[:, 0], slack * accuracy, self._stepped)
        self.cycles = cycles_of(case)
        self.periodic = False  # whether the temperatures have come to repeat
        self.failure: str | None = None
        self.collapse: Collapse | None = None
        try:
            self.path.follow(self._stretch(np.arange(-3.0, 1.0), before, np.arange(-3.0, 1.0)))
            if (
                self.cycles
                and (count := int(min(self.cycles.count, (times[-1] - self.cycles.start) / self.cycles.period + 1e-9)))
                > 0
            ):
                self._follow_to(self.cycles.start)
                self._follow_cycles(replace(self.cycles, count=count))
            self._follow_to(times[-1])
        except Stopped:
            self._describe_stop()
        except _Full:
            self.failure = (
                f"the solve stopped at t = {self.path.time:.6g} s: its {len(self.path.record.times):,} load steps fill "
                "the memory; shorten the time, or raise [accuracy] tolerance"
            )
        # Both point back at their owners, and a cycle of references would keep the steps in memory after their use.
        del self._rises, self.path.progress

    def _stepped(self, time: float) -> None:
        self._progress(time)
        if self.path.record.size > self._room:
            raise _Full

    def _describe_stop(self) -> None:
        time, pressures = max(self.path.time, 0.0), self.path.loads[self.body.pressures]
        when = "" if self.case.time.steady else f" at t = {time:.4g} s"
        if pressures.any():
            self.collapse = Collapse(time, float(pressures[np.abs(pressures).argmax()]))
            loads = zip(pressures, self.body.elasticity.pushes)
            listed = " and ".join(f"{value / 1e6:.4g} MPa on {', '.join(own.faces)}" for value, own in loads)
            self.failure = (
                f"the body collapses{when} under a pressure of {listed}, by flowing "
                "without bound; lower the pressure or the temperature, or thicken the wall"
            )
        else:
            self.failure = (
                f"the solve stopped{when}: no equilibrium with a strain below 100 % was found; check the yield "
                "strength and the creep law at that temperature"
            )

    def _is_clear(self, times: Array) -> Array:
        """Whether the cells can follow the temperatures then."""
        return self._resolution.gaps(times) < 2

    def _loads(self, times: Array) -> Array:
        return self.body.loads(self._rises(times), times)

    def _before(self) -> Array:
        """The loads at -3, -2, -1 and 0."""
        loads, space, case = self._loads(np.array([-1.0, -1.0, -1.0, 0.0])), self.body.space, self.case
        free = []
        for patch in space.patches:
            points = self.body.elasticity.section.in_space(patch.cells.nodes(space.order))
            parts = ((case.parts[region], points[cells]) for cells, region in patch.runs)
            free += [part.at(part.free, own) - case.rest + 0 * own[..., 0] for part, own in parts]
        loads[self.body.rises, :2], loads[-1, 0] = np.concatenate(free, axis=None)[:, None], 0.0
        return loads

    def _tolerances(self, loads: Array) -> tuple[Array, float]:
        """Also the least size that the stress is taken to have."""
        body, accuracy = self.body, self.accuracy
        self._sizes = sizes = np.maximum(self._sizes, np.abs(loads).max(axis=1))
        intrinsic = max(abs(part.intrinsic_stress) for part in self.case.parts)
        stress = _OF_THERMAL * self._per_kelvin * sizes[body.rises].max() + sizes[body.pressures].sum() + intrinsic
        stress = max(min(stress, _OF_YIELD * self._strength), 1e-3)
        tolerances = accuracy * (sizes + 1e-6 * sizes[body.forces].max(initial=0)) + 1e-100
        # Strength and creep go with the temperature too, however little the body expands.
        warmth = max(stress, self.path.largest) / max(self._per_kelvin, 1e-30)
        tolerances[body.rises] = accuracy * min(warmth, max(sizes[body.rises].max(), _LEAST_RISE))
        return tolerances, stress

    def _stretch(self, times: Array, loads: Array, stops: Array) -> Stretch:
        return Stretch(times, loads.T.copy(), stops, *self._tolerances(loads))

    def _between(self, start: float, end: float) -> Stretch:
        """The stations, with more between them until the loads run straight from each to the next."""
        inner = self._stations[(self._stations > start * (1 + 1e-13)) & (self._stations < end * (1 - 1e-13))]
        times = np.concatenate([[start], inner, [end]])
        loads, pending = self._loads(times), np.arange(len(times) - 1)
        while True:
            middles = (times[pending] + times[pending + 1]) / 2
            kept = (middles - times[pending] > _INSTANT * middles) & (middles > 1e-15 * end) & self._is_clear(middles)
            if not len(pending := pending[kept]):
                return self._stretch(times, loads, self._frames)
            more = self._loads(middles[kept])
            allowed = _FINER * self._tolerances(np.hstack([loads, more]))[0][:, None]
            bent = (np.abs(more - (loads[:, pending] + loads[:, pending + 1]) / 2) > allowed).any(axis=0)
            times, loads = np.insert(times, pending + 1, middles[kept]), np.insert(loads, pending + 1, more, axis=1)
            # Each half strays a quarter as far as the whole did.
            starts = (pending + np.arange(len(pending)))[bent]
            pending = np.column_stack([starts, starts + 1]).ravel()

    def _follow_to(self, end: float) -> None:
        while self.path.time < end:
            ahead = self._stations[self._stations.searchsorted(self.path.time, "right") :][:_STATIONS_AT_ONCE]
            self.path.follow(self._between(self.path.time, min(ahead[-1], end)))

    def _repeats(self, cycles: Cycles, done: int, stretch: Stretch) -> bool:
        """Whether every cycle after the first `done` has the loads of this `stretch`, which is the next."""
        terms = self._resolution.loads.terms
        if not all(drive.separable for term in terms for drive in term.drives):
            return False
        ends = np.minimum(cycles.time(0) + cycles.period * np.arange(done + 1, cycles.count + 1), self._frames[-1])
        rises, allowed = self.body.rises, _FINER * stretch.tolerances[self.body.rises, None]
        start = stretch.loads[0, rises, None]

        def same(times: Array) -> bool:
            return bool((np.abs(self._loads(times)[rises] - start) <= allowed).all())

        if not same(ends[-1:]) or not all(cycles.repeats(own, done) for _, _, own in self._resolution.courses()):
            return False
        return all(
            same(own) for own in np.array_split(ends, min(1 + len(ends) * len(start) // _VALUES_AT_ONCE, len(ends)))
        )

    def _follow_cycles(self, cycles: Cycles) -> None:
        """Once the temperatures repeat, so do the steps. Then any change from one cycle to the next is the body's."""
        pattern, phases = None, np.zeros(0)
        for done in range(cycles.count):
            start, end = self.path.time, min(cycles.time(done + 1), self._frames[-1])
            if pattern is None:
                stretch, plan = self._between(start, end), None
                pattern = stretch if done and self._repeats(cycles, done, stretch) else None
                self.periodic = pattern is not None
            else:
                times = np.append(start + (pattern.times[:-1] - pattern.times[0]), end)
                stretch, plan = replace(pattern, times=times, stops=times[-1:]), np.append(start + phases, end)
            phases = self.path.follow_cycle(stretch, plan)[:-1] - start
            left = cycles.count - done - 1
            if plan is not None and left and self.path.skip(left, cycles.period, stretch.stress):
                return

    @property
    def end(self) -> float:
        """The time up to which the states are known."""
        return self.path.time if self.failure else math.inf

    def steps(self) -> Array:
        """The times of all steps from -1 on, with those of the last of any cycles that were skipped."""
        times, skip = np.array(self.path.record.times), self.path.record.skip
        times = times[(times == -1) | (times >= 0)]
        if skip:
            last = times[(times > skip.start - skip.period) & (times < skip.start)]
            times = np.union1d(times, last + skip.count * skip.period)
        return times[times <= self._frames[-1]]

    def largest(self, times: Array) -> Array:
        """The highest stress up to each time."""
        return np.interp(times, self.path.record.times, self.path.peaks)

    def states(self, rises: list[Array], times: Array) -> tuple[list[Array], Array, list[Array]]:
        """Each block's states, the modes' amplitudes and each block's lasting strains."""
        count = min(1 + len(times) * self.body.rises.stop // _VALUES_AT_ONCE, len(times))
        parts = [self.body.states(*self.path.record.at(own)) for own in np.array_split(times, count)]
        states, lasting = (
            [np.concatenate(own, axis=3) if count > 1 else own[0] for own in zip(*(part[kind] for part in parts))]
            for kind in (0, 2)
        )
        for state, rise in zip(states, rises):
            state[:, :, TEMPERATURE] = self.case.rest + rise
        by_block = self.body.space.by_block
        return by_block(states), np.hstack([part[1] for part in parts]), by_block(lasting)

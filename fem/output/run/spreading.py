"""How far the [[uncertain]] inputs move a run's headlines and margins. Each goes up and down by its deviation, alone;
the parabola through the three results gives its share of the variance, and the shares add. A limit can lie hidden
behind a corner, as tension does while a coat is in compression, so margins are also solved for at two deviations: of
each input alone, and of all together in the way that most relieves a stress."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.doubts import Doubt
from fem.case.schema import Case
from fem.errors import InputError
from fem.geometry.sensors import squeezed_probes, with_sensors
from fem.output.run.outcome import outcome_of
from fem.output.spread import Path, headline_paths, value_at
from fem.parallel.jobs import Job, Outcome, job_of
from fem.parallel.workers import Workers

_BENT = 0.3  # of the slope: with a larger bend, a deviation describes the spread poorly
_LOPSIDED, _NOTABLE = 3.0, 0.01  # so too if two deviations move a margin by so many of its own, and by this much
_ALIKE = 0.995  # the cosine between two moves that one solve serves
_SIDES, _FAR_SIDES = (-1, 1), (-2, 2)
_WAYS = "down", "up"
_UNBOUNDED = "two deviations", "the inputs leave it open whether the body holds"


def _moved(case: Case, doubt: Doubt, steps: float) -> Case:
    return replace(with_sensors(case, {doubt.path: doubt.at(doubt.start + steps * doubt.deviation)}), uncertains=())


def _unprobed(case: Case) -> Case:
    """Margins need no probes, which might not stay valid."""
    return case if case.accuracy.where == "probes" else replace(case, probes=(), records=(), uncertains=())


def _furthest(case: Case, doubt: Doubt, side: int, warnings: list[str]) -> Case:
    """As far towards two deviations as the case stays valid."""
    case = _unprobed(case)
    if doubt.path.startswith("probe."):
        return case
    for steps in (tenths / 10 for tenths in range(20, 0, -1)):
        with contextlib.suppress(InputError):
            moved = _moved(case, doubt, math.copysign(steps, side))
            break
    else:
        steps, moved = 0.0, case
    if steps < 2:
        warnings.append(
            f"{doubt.path} cannot go two deviations {_WAYS[side > 0]} and stay valid, so the margins' range stops at "
            f"{steps:g}. Check its deviation."
        )
    return moved


def _outcomes(
    case: Case, doubts: list[Doubt], far: bool, seconds: float, workers: Workers, progress: Callable[[str], None]
) -> tuple[dict[str, Outcome], list[str]]:
    outcomes: dict[str, Outcome] = {}
    warnings: list[str] = []
    bare, wanted = replace(case, lines=(), expectations=()), list(product(doubts, _SIDES + _FAR_SIDES * far))

    def jobs() -> Iterator[Job]:
        for doubt, side in wanted:
            try:
                own = _moved(bare, doubt, side) if side in _SIDES else _furthest(bare, doubt, side, warnings)
                job = job_of(f"{doubt.path} {side}", outcome_of, own)
            except InputError as error:
                outcomes[f"{doubt.path} {side}"] = {"error": str(error)}
                continue
            warnings.extend(squeezed_probes(own))
            yield job

    for key, outcome in workers.run(jobs(), len(wanted), 3 * seconds):  # the search for extremes comes on top
        outcomes[key] = outcome
        progress(f"uncertain inputs: {len(outcomes)} of {len(wanted)}")
    for doubt, side in wanted:
        if error := outcomes[f"{doubt.path} {side}"].get("error"):
            size, effect = ("one deviation", "the spread is less sure") if side in _SIDES else _UNBOUNDED
            warnings.append(f"With {doubt.path} {size} {_WAYS[side > 0]} there is no result, so {effect}: {error}")
    return outcomes, list(dict.fromkeys(warnings))


def _ways(summary: dict[str, Any], margins: list[Path], sides: dict[str, list[Outcome]]) -> list[Array]:
    """Moves of all inputs, in deviations and two of them long, that turn a stress towards its opposite. There is none
    that one input makes alone, and none twice."""
    ways: list[Array] = []
    stresses = [(own, -1) for own in margins if own[2] in ("tension", "compression")]
    peaks = [(("extremes", "principal_max", "value"), -1), (("extremes", "principal_min", "value"), 1)]
    for path, sign in stresses + peaks * bool(stresses):
        value = value_at(summary, path) or 0.0
        effects = (_effect(value, *(value_at(own, path) for own in pair)) for pair in sides.values())
        slopes = sign * np.array([own[0] if own else 0.0 for own in effects])
        error = value_at(summary, (*path[:-1], "error")) or 0.0
        if (size := float(np.linalg.norm(slopes))) > max(error, _NOTABLE * abs(value)):
            known = np.vstack([np.eye(len(sides)), -np.eye(len(sides)), *(own / 2 for own in ways)])
            ways += [2 * slopes / size] * bool((known @ slopes).max() < _ALIKE * size)
    return ways


def _together(case: Case, doubts: list[Doubt], ways: list[Array], seconds: float, workers: Workers) -> list[Outcome]:
    """A move that leaves the valid range is passed over: each input's own warns of that."""
    jobs, bare = [], replace(_unprobed(case), lines=(), expectations=())
    for number, way in enumerate(ways):
        moves = {own.path: own.at(own.start + steps * own.deviation) for own, steps in zip(doubts, way.tolist())}
        with contextlib.suppress(InputError):
            moved = with_sensors(bare, {path: own for path, own in moves.items() if not path.startswith("probe.")})
            jobs.append(job_of(str(number), outcome_of, replace(moved, uncertains=())))
    return [outcome for _, outcome in workers.run(jobs, len(jobs), 3 * seconds)] if jobs else []


def _effect(value: float, down: float | None, up: float | None) -> tuple[float, float] | None:
    """The slope and the bend, per deviation. With one side alone there is no bend to see."""
    if down is None or up is None:
        return (up - value, 0.0) if up is not None else (value - down, 0.0) if down is not None else None
    return (up - down) / 2, (up + down) / 2 - value


def _entry(value: float, path: Path, sides: dict[str, list[Outcome]]) -> dict[str, Any]:
    found = {name: [value_at(own, path) for own in pair] for name, pair in sides.items()}
    effects = {name: _effect(value, *pair) for name, pair in found.items()}
    variances = {name: own[0] ** 2 + 2 * own[1] ** 2 if own else 0.0 for name, own in effects.items()}
    total = sum(variances.values())
    vanishes = any(own is None and "error" not in each for name in sides for own, each in zip(found[name], sides[name]))
    bend = math.hypot(*(own[1] for own in effects.values() if own))
    return {
        "value": value,
        "deviation": math.sqrt(total) if all(effects.values()) else None,
        "rough": vanishes or bend > _BENT * math.sqrt(total) > 0,
        "causes": [
            {"parameter": name, "share": variances[name] / (total or 1.0), "down": found[name][0], "up": found[name][1]}
            for name in sorted(variances, key=lambda name: -variances[name])
        ],
    }


def _range(
    entry: dict[str, Any], path: Path, far: list[list[Outcome]], joint: list[Outcome]
) -> dict[str, float | None]:
    """Within two deviations. Each input's furthest move counts, and they add as squares. A solve that fails there, as
    a steady one does at burn-out, leaves the range open."""
    if any("error" in own for pair in (*far, joint) for own in pair):
        return {"lowest": None, "highest": None}
    value, moves = entry["value"], []
    for cause, pair in zip(entry["causes"], far):
        found = value, cause["down"], cause["up"], *(value_at(own, path) for own in pair)
        moves.append([own - value for own in found if own is not None])
    ends = [value - math.hypot(*map(min, moves)), value + math.hypot(*map(max, moves))]
    ends += [own for own in (value_at(each, path) for each in joint) if own is not None]
    return {"lowest": min(ends), "highest": max(ends)}


def spread_of(
    case: Case, doubts: list[Doubt], summary: dict[str, Any], workers: Workers, progress: Callable[[str], None]
) -> tuple[Any, list[str]]:
    """The summary's `spread`, and warnings."""
    if not (doubts := [own for own in doubts if not own.path.startswith(("measurement.", "hologram."))]):
        return None, []
    margins = [
        path
        for path, _, _ in headline_paths(summary)
        if path[0] in ("margins", "boiling") and value_at(summary, path) is not None
    ]
    outcomes, warnings = _outcomes(case, doubts, bool(margins), summary["seconds"]["solve"], workers, progress)
    sides, spread = {own.path: [outcomes[f"{own.path} {side}"] for side in _SIDES] for own in doubts}, {}
    joint = _together(case, doubts, _ways(summary, margins, sides), summary["seconds"]["solve"], workers)
    for error in {own["error"] for own in joint if "error" in own}:
        warnings.append(f"With the inputs two deviations off together there is no result, so {_UNBOUNDED[1]}: {error}")
    for path, label, unit in headline_paths(summary):
        if (value := value_at(summary, path)) is None:
            continue
        entry: dict[str, Any] = {"label": label, "unit": unit, **_entry(value, path, sides)}
        spread[".".join(map(str, path))] = entry
        if path not in margins:
            continue
        far = [[outcomes[f"{own['parameter']} {side}"] for side in _FAR_SIDES] for own in entry["causes"]]
        entry |= _range(entry, path, far, joint)
        if entry["highest"] is None:
            continue
        entry["rough"] |= entry["highest"] - value > max(_LOPSIDED * (entry["deviation"] or 0), _NOTABLE)
        if path[0] == "margins" and entry["lowest"] < 1 <= entry["highest"]:
            moves = [max(abs((value_at(own, path) or value) - value) for own in pair) for pair in far]
            cause = entry["causes"][moves.index(max(moves))]["parameter"]
            alone = max(moves) > 0.3 * max(entry["highest"] - value, value - entry["lowest"])
            warnings.append(
                f"The uncertain inputs leave it open whether {path[1]!r} reaches its limit in {path[2]}: it uses "
                f"{value:.0%}, and from {max(entry['lowest'], 0):.0%} to {entry['highest']:.0%} within two deviations. "
                + (f"The largest cause is {cause}." if alone else "It takes several of them together.")
            )
    return spread, warnings

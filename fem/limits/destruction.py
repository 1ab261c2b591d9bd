"""What has melted, and what has been removed."""

from typing import Any

import numpy as np

from fem._types import Array
from fem.case.melt import Melt
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells
from fem.elements.patch import Patch
from fem.solver.level import Level
from fem.solver.remnant import Remnant
from fem.solver.solution import Solution

_CLOSER = {1: 6, 2: 3, 3: 2}  # times the order: the lattice on which the edge of a melt is sought
_AT_EDGES = 0.15  # of the distance between nodes: two solves round the kink at a melt's edge alike
_PARTS = 32  # of the step in which the last melt freezes
_TIMES_AT_ONCE = 20
_RIM = 0.02  # of a crater's depth, at which its width is taken
MELT = "depth", "width", "volume"
REMOVAL = "depth", "speed", "volume", "width"


def _with_errors(names: tuple[str, ...], fine: Array, coarse: Array, share: Array | float) -> dict[str, Array]:
    """From [name, time] of the two solves, which may both miss a `share` of the largest so far."""
    errors = 2 * np.nan_to_num(np.abs(fine - coarse)) + share * np.fmax.accumulate(fine, axis=1) + 0 * fine
    return dict(zip(names, fine)) | {f"{name}_error": own for name, own in zip(names, errors)}


def _edge_points(block: Cells, order: int, points: Array, excess: Array) -> Array:
    """Of one time: the lattice's points that are molten, and those between them at which the melt ends."""
    found = [points[excess >= 0]]
    pieces = lagrange.pieces(block.shape, order)
    first, second = np.triu_indices(pieces.shape[1], 1)
    starts, ends = pieces[:, first].ravel(), pieces[:, second].ravel()
    cells, pairs = np.nonzero((excess[:, starts] < 0) != (excess[:, ends] < 0))
    before, after = excess[cells, starts[pairs]], excess[cells, ends[pairs]]
    shares = (before / (before - after))[:, None]
    return np.vstack([*found, (1 - shares) * points[cells, starts[pairs]] + shares * points[cells, ends[pairs]]])


def _extent(case: Case, level: Level, molten: Array) -> tuple[float, float]:
    """The melt's size through the layers and along them; on a mesh, along the last axis and across it."""
    if not len(molten):
        return 0.0, 0.0
    low, high, mirrors = molten.min(axis=0), molten.max(axis=0), list(level.space.mesh.mirrors)
    low[mirrors] = -high[mirrors]
    sizes = high - low
    if "top" not in case.body.faces:
        return (sizes[0], sizes[1]) if case.layers else (sizes[-1], sizes[:-1].max())
    across = 2 * high[0] if case.body.coordinates == "rz" else sizes[:-1].max(initial=0)
    return float(sizes[-1]), float(across)


def _smoothly(melt: Melt, patch: Patch, warm: Array) -> Array:
    """The liquid fraction about each quadrature point [cell, point], each of which stands for a stretch of its cell."""
    shape, count = patch.cells.shape, patch.degree // 2 + 1
    places, slopes = lagrange.quadrature(shape, patch.degree)[0], np.einsum("prn,cn->cpr", patch.table[:, 1:], warm)
    # Gauss's weights are nearly π √(ξ (1 - ξ)) / (n + 1/2).
    even = len(places) != count ** places.shape[1] or lagrange.centre(shape).min() < 0.4
    stretches = 1 / count if even else np.pi * np.sqrt(places * (1 - places)) / (count + 0.5)
    span = np.maximum((np.abs(slopes) * stretches).sum(axis=2), melt.liquidus - melt.solidus)
    return (0.5 + (warm @ patch.values.T - (melt.solidus + melt.liquidus) / 2) / span).clip(0, 1)


def melt_sizes(level: Level, times: Array) -> Array:
    """[depth, width, volume, the distance between nodes at its edge, the volume's doubt, and the highest liquid
    fraction, time]. The edge of a melt is where half of it is liquid. In a transient the volume is the sum that holds
    the latent heat, which goes in steps if the front stands still."""
    case, space, found = level.conduction.case, level.space, []
    order = _CLOSER[space.mesh.dimension] * space.order
    weights, numbers = (
        space.by_block([own.weights for own in space.patches]),
        space.by_block(level.conduction.numbering.cells),
    )
    tables = [(patch, patch.inverse[cells]) for patch in space.patches for cells, _ in patch.runs]
    for batch in np.array_split(times, 1 + len(times) // _TIMES_AT_ONCE):
        warm, sinking = case.rest + level.rises(batch), level.remnant and level.remnant.sinking(batch)
        for frame in range(len(batch)):
            molten, volumes, spacing, most = [np.zeros((0, space.mesh.dimension))], np.zeros(2), 0.0, 0.0
            for index, block in enumerate(space.mesh.blocks):
                own, melt = warm[numbers[index], frame], case.parts[block.region].melt
                sunk = sinking[index][..., frame] if sinking else 0 * own
                if not melt or own.max() <= melt.solidus or np.isnan(sunk).any():
                    continue
                patch, inverse = tables[index]
                hot, squeezed = np.flatnonzero(own.max(axis=1) > melt.solidus - np.ptp(own, axis=1)), 1.0
                if sinking:
                    squeezed = 1 - np.einsum("cpr,prn,cn->cp", inverse[hot, :, -1], patch.table[:, 1:], sunk[hot])
                liquid = melt.liquid(own[hot] @ patch.values.T)
                volumes += (weights[index][hot] * squeezed * [liquid, _smoothly(melt, patch, own[hot])]).sum(
                    axis=(1, 2)
                )
                most = max(most, liquid.max(initial=0))
                edge = melt.crossed(own[hot].min(axis=1), own[hot].max(axis=1))
                spacing = max(
                    spacing, np.ptp(block.geometry[hot[edge]], axis=1).min(axis=1).max(initial=0) / space.order
                )
                lifting, points = lagrange.values_at_nodes(block.shape, space.order, order).T, block[hot].nodes(order)
                points[..., -1] -= sunk[hot] @ lifting
                molten.append(
                    _edge_points(block, order, points, own[hot] @ lifting - (melt.solidus + melt.liquidus) / 2)
                )
            summed, smooth = volumes * 2 ** len(space.mesh.mirrors)
            volume, doubt = smooth if case.time.steady else summed, abs(smooth - summed)
            found.append((*_extent(case, level, np.vstack(molten)), volume, spacing, doubt, most))
    return np.transpose(found)


def _history_times(solution: Solution) -> Array:
    return np.union1d(solution.times, [] if solution.case.time.steady else solution.steps().clip(0))


def _frozen(level: Level, times: Array, volumes: Array) -> tuple[float, float] | None:
    """When the last of the melt is gone, if it is, and how closely that was sought."""
    least = 1e-6 * volumes.max()
    if volumes[-1] > least or not volumes.any():
        return None
    last = int(np.flatnonzero(volumes > least)[-1])
    inner = np.linspace(times[last], times[last + 1], _PARTS + 1)
    late = int(np.append(0, np.flatnonzero(melt_sizes(level, inner)[2, :-1] > least))[-1]) + 1
    return float(inner[late - 1 : late + 1].mean()), float(inner[1] - inner[0])


def melt_of(solution: Solution) -> dict[str, Any] | None:
    """For each frame, with the `largest` at any time and the `history` at the time steps."""
    case, engine = solution.case, solution.engine.parts[0]
    if not case.melts:
        return None
    times = _history_times(solution)
    fine, coarse = (melt_sizes(own, times) for own in (engine.fine, engine.coarse))
    if len(case.body.coordinates) == 1:  # what a plate holds of liquid is a depth, and is surer than the edge's place
        fine[0], coarse[0], fine[1] = fine[2], coarse[2], np.nan
    history = _with_errors(MELT, fine[:3], coarse[:3], case.tolerance)
    for name, edges in (("depth", 1), ("width", 2)) if len(case.body.coordinates) > 1 else ():
        history[f"{name}_error"] += edges * _AT_EDGES * fine[3]
    history["volume_error"] += fine[4] * (len(case.body.coordinates) > 1)
    framed, largest = np.searchsorted(times, solution.times), {}
    for name in MELT:
        own, best = history[name], int(np.nan_to_num(history[name]).argmax())
        sides = own[[max(best - 1, 0), min(best + 1, len(own) - 1)]]
        gain = (own[best] - sides.min()) / 8 * (0 < best < len(own) - 1)
        largest[name] = {"value": own[best], "error": history[f"{name}_error"][best] + gain, "time": times[best]}
    # What is removed does not freeze; and a trace of liquid is a ripple of the solve.
    made = fine[2] + (_removal_sizes(engine.fine.remnant, times)[2] if engine.fine.remnant else 0.0)
    lost = np.fmax.accumulate(made) - made - 5 * case.tolerance * np.maximum.accumulate(fine[2])
    noise = history["volume_error"] + case.tolerance * (made - fine[2])
    shrunk, freezes, frozen = (lost > noise) & (np.maximum.accumulate(fine[5]) > 5 * case.tolerance), None, None
    if shrunk.any():
        before = made[: shrunk.argmax()]
        freezes = float(times[np.flatnonzero(before >= (1 - 1e-9) * np.nanmax(before))[-1]])
    if shrunk.any() and (end := _frozen(engine.fine, times, fine[2])):
        check = (_frozen(engine.coarse, times, coarse[2]) or times[-1:])[0]
        frozen = {"time": end[0], "time_error": 2 * abs(end[0] - check) + end[1] + 2 * case.tolerance * end[0]}
    return {name: own[framed] for name, own in history.items()} | {
        "largest": largest,
        "freezes": freezes,
        "frozen": frozen,
        "history": {"time": times} | history,
    }


def _removal_sizes(remnant: Remnant, times: Array) -> Array:
    """[depth, speed, volume and width, time]. The speed is that of the deepest point."""
    case, system, over = remnant.case, remnant.system, remnant.over(times)
    depths, speeds = remnant.depths(times), remnant.speeds(times)
    deepest = depths.argmax(axis=0), np.arange(len(times))
    found = np.array([depths[deepest], speeds[deepest] * (depths[deepest] > 0), system.areas @ depths, np.nan * times])
    if len(depths) == 1:
        found[:3, over] = [[case.depths[-1]], [np.nan], [case.depths[-1]]]
        return found
    radii, level = system.radii, _RIM * found[0]
    for frame, own in enumerate(depths[radii.argsort()].T):
        last = min(int(np.append(0, np.flatnonzero(own > level[frame]))[-1]), len(own) - 2)
        ends = slice(last, last + 2)
        found[3, frame] = 2 * np.interp(-level[frame], -own[ends], np.sort(radii)[ends]) * (found[0, frame] > 0)
    found[:, over] = np.nan
    found[0, over] = case.depths[-1] if len(case.layers) == 1 else np.nan
    return found


def removal_of(solution: Solution) -> dict[str, Any] | None:
    """For each frame, with the `history` at the time steps."""
    case, engine = solution.case, solution.engine.parts[0]
    if not (own := engine.fine.remnant) or not (other := engine.coarse.remnant):
        return None
    times = _history_times(solution)
    fine, coarse = (_removal_sizes(each, times) for each in (own, other))
    # A speed changes abruptly where removal starts or stops, and is the least sure.
    share = np.array([[0.3], [3.0], [0.3], [3.0]]) * case.tolerance
    history = _with_errors(REMOVAL, fine, coarse, share)
    found = {name: values[np.searchsorted(times, solution.times)] for name, values in history.items()}
    heat = sum(np.maximum(gain, 0.0) for gain in engine.balance().gains.values()) + 0 * solution.times
    volume = np.where(found["volume"] > 0, found["volume"], np.nan)
    gone: dict[str, Any] = dict.fromkeys(layer.name for layer in case.layers)
    for index, time in enumerate(own.system.gone):
        check = other.system.gone[index] if index < len(other.system.gone) else max(time, 2 * solution.times[-1] - time)
        gone[case.layers[index].name] = {
            "time": time,
            "time_error": 2 * abs(time - check) + 4 * own.system.sliver * time,
        }
    start, check = own.system.onset, other.system.onset or solution.times[-1]
    return found | {
        "energy_per_volume": heat / volume,
        "energy_per_volume_error": heat / volume * (found["volume_error"] / volume + 0.3 * case.tolerance),
        "onset": start and {"time": start, "time_error": 2 * abs(start - check) + 0.5 * case.tolerance * start},
        "gone": gone,
        "burn_through": gone[case.layers[-1].name],
        **_at_the_face(own, solution.times),
        "history": {"time": times} | history,
    }


def _at_the_face(remnant: Remnant, times: Array) -> dict[str, Array]:
    """The temperature of removal in each frame, and under Weibull's criterion the median flake."""
    system, moments = remnant.system, np.nextafter(times, 0)
    layers, known = (
        np.minimum(system.layers_at(times), system.layer).tolist(),
        np.where(remnant.over(times), np.nan, 1.0),
    )
    rises = [system.ceilings(layer, time) for layer, time in zip(layers, moments.tolist())]
    flakes = [system.ceilings.onset(layer, time).thickness for layer, time in zip(layers, moments.tolist())]
    return {"temperature": known * (remnant.case.rest + np.array(rises)), "flake_thickness": known * flakes}

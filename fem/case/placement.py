"""Checks that heaters, defects and probes lie where the body has room for them."""

import math
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from fem.case.bodies import Block, Crack, Disbond, Disc, Inclusion, MeshFile, Plate, Slab, Strip, Tube
from fem.case.heat import Beam, Heater, Spot
from fem.case.reading.reader import Findings, Key
from fem.case.schema import Case


def centre_of(item: Any) -> tuple[float, float]:
    """The (x, y) of a load or a disbond; on a path, at its start."""
    x, y, *_ = (item.path[0][1:] if getattr(item, "path", ()) else tuple(item.at)) + (0.0,) * 2
    return x, y


def half_size(body: Any) -> tuple[float, float]:
    """How far a flat body reaches from its middle, along x and y."""
    if isinstance(body, Disc):
        return body.radius, math.inf
    if isinstance(body, Strip):
        return body.width / 2, math.inf
    return (body.size[0] / 2, body.size[1] / 2) if isinstance(body, Block) else (math.inf, math.inf)


def holes_of(case: Case) -> list[Heater]:
    return [heat for heat in case.heats if isinstance(heat, Heater) and heat.depth > 0 and heat.diameter]


def standing_heaters(case: Case) -> list[Heater]:
    return [heat for heat in case.heats if isinstance(heat, Heater) and not heat.path]


def standing_spots(case: Case) -> list[Spot]:
    return [heat for heat in case.heats if isinstance(heat, Spot) and not heat.path]


def outlined(case: Case) -> list[Heater | Disbond]:
    """What has an outline that the cells must follow."""
    return [*standing_heaters(case), *(own for own in case.defects if isinstance(own, Disbond))]


def split_point(case: Case, point: tuple[float, ...]) -> tuple[tuple[float, float], float]:
    """The (x, y) and the depth of a point in a flat body."""
    x, y, *_ = (*point[:-1], 0.0, 0.0)
    return (x, y), -point[-1]


def inclusion_room(case: Case, inclusion: Inclusion) -> float:
    """The half-width of the largest box about an inclusion's centre that holds nothing else."""
    centre, depth = split_point(case, inclusion.at)
    gaps = [abs(depth - level) for level in case.depths]
    gaps += [half - abs(place) for half, place in zip(half_size(case.body), centre)]
    gaps += [centre[0]] if isinstance(case.body, Disc) and centre[0] else []
    for hole in holes_of(case):
        gaps.append(max(math.dist(centre, centre_of(hole)) - (hole.diameter or 0) / 2, depth - hole.depth))
    for other in case.defects:
        if isinstance(other, Crack):
            gaps.append(max(abs(centre[0] - centre_of(other)[0]), depth - other.depth))
        if isinstance(other, Inclusion) and other is not inclusion:
            place, level = split_point(case, other.at)
            share = inclusion.diameter / (inclusion.diameter + other.diameter)
            gaps.append(share * max(math.dist(centre, place), abs(depth - level)))
    return min(gaps) if 0 < depth < case.depths[-1] else 0.0


def _check_centred(case: Case, item: Any, key: Key, findings: Findings) -> None:
    body, centre = case.body, centre_of(item)
    radius = (getattr(item, "diameter", None) or 0.0) / 2
    if isinstance(body, MeshFile):
        if len(item.at) > len(body.coordinates):
            findings.refuse((*key, "at"), f"has too many coordinates; write [{', '.join(body.coordinates)}] or fewer")
        return
    if len(item.at) > 2 or (centre[1] and not isinstance(body, Slab | Block)):
        findings.refuse((*key, "at"), f"must be {'[x]' if isinstance(body, Strip) else '[x, y]'}, a place on the face")
    elif len(item.at) == 1 and isinstance(body, Slab | Block):
        findings.refuse((*key, "at"), "must be [x, y]")
    elif isinstance(body, Disc | Plate) and centre[0]:
        findings.refuse((*key, "at"), f"a {body.shape} has everything on its axis; use slab or block to move it")
    elif isinstance(item, Heater):
        room = min(half - abs(place) for half, place in zip(half_size(body), centre))
        if radius > room * (0.999 if item.depth else 1 + 1e-9):
            findings.refuse((*key, "diameter"), "the heater reaches past the body's edge; move it or make it smaller")
    elif isinstance(item, Disbond) and any(abs(place) - radius >= half for half, place in zip(half_size(body), centre)):
        findings.refuse((*key, "at"), "the disbond lies outside the body; move it")


def _check_crack(case: Case, crack: Crack, key: Key, findings: Findings) -> None:
    place, half = centre_of(crack)[0], half_size(case.body)[0]
    if any(crack.at[1:]):
        findings.refuse((*key, "at"), f"must be [{case.body.coordinates[0]}], a place on the top face")
    elif isinstance(case.body, Disc) and place <= 0:
        findings.refuse((*key, "at"), "in a disc a crack is a ring; give its radius as [r], or use a strip")
    elif abs(place) >= half * (1 - 1e-6):
        findings.refuse((*key, "at"), f"lies off the face, which ends at {half:g} m; a bare number is in metres")
    if crack.depth >= case.depths[-1] * (1 - 1e-6):
        findings.refuse((*key, "depth"), f"the crack must end above the bottom, which is {case.depths[-1]:g} m down")
    elif crack.depth < 1e-6 * case.depths[-1]:
        findings.refuse((*key, "depth"), "is under a millionth of the body's thickness; make the body thinner")
    met: list[tuple[Any, float]] = [(own, own.width) for own in holes_of(case)]
    for other in (own for own in case.defects if own is not crack):
        reached = isinstance(other, Disbond) and case.depths[case.part_index(other.below) + 1] <= crack.depth * (
            1 + 1e-9
        )
        met += [(other, other.diameter / 2)] if reached else [(other, 0.0)] * isinstance(other, Crack)
    for other, radius in met:
        if abs(place - centre_of(other)[0]) <= radius + 1e-6 * half:
            findings.refuse((*key, "at"), f"a crack may not meet {other.name!r}; move them apart")


def _check_in_tube(case: Case, heat: Spot, key: Key, findings: Findings) -> None:
    low, high = sorted(case.body.bore[end][1] for end in (0, -1))
    word, places = ("path", [row[1:] for row in heat.path]) if heat.path else ("at", [heat.at] * bool(heat.at))
    if any(len(own) != 1 for own in places):
        form = "[[t, z], ...]" if heat.path else "[z]"
        findings.refuse((*key, word), f"in a tube a {heat.type} is a ring about the axis; write {form}")
    elif outside := [own[0] for own in places if not low <= own[0] <= high]:
        findings.refuse((*key, word), f"z = {outside[0]:g} m lies off the tube, which runs from {low:g} to {high:g} m")
    if set(heat.on) - {"inner", "outer"}:
        findings.refuse((*key, "on"), f"a {heat.type} acts on the inner or the outer face; for an end use a flux")


def _check_path(case: Case, heat: Spot, key: Key, findings: Findings) -> None:
    """A user's mesh is checked once it is read."""
    body, count, rim = case.body, len(heat.path[0]) - 1, heat.width * isinstance(heat, Heater)
    if isinstance(heat, Heater) and (heat.depth or not heat.diameter):
        findings.refuse(key, "only a spot can move; give the heater a diameter and no depth")
    elif isinstance(body, MeshFile):
        if count > len(body.coordinates):
            findings.refuse(key, f"has too many coordinates; write [[t, {', '.join(body.coordinates)}], ...] or fewer")
    elif count > 2 or (any(any(row[2:]) for row in heat.path) if isinstance(body, Strip) else count < 2):
        findings.refuse(key, f"must be {'[[t, x], ...]' if isinstance(body, Strip) else '[[t, x, y], ...]'}")
    else:
        for number, (time, *place) in enumerate(heat.path, 1):
            if any(abs(own) + rim > half * (1 + 1e-9) for own, half in zip(place, half_size(body))):
                extent = " and ".join(
                    f"|{name}| up to {half - rim:g}" for name, half in zip("xy", half_size(body)) if half < math.inf
                )
                findings.refuse(
                    key,
                    f"leaves the face: point {number} is at {place} m at t = {time:g} s; keep {extent} m, or widen the "
                    "body. A bare number is in metres",
                )
                return
        for hole in holes_of(case):
            ends = np.array(
                [row[1:3] if count > 1 else (row[1], 0.0) for row in (heat.path[0], *heat.path)]
            ) - centre_of(hole)
            steps = np.diff(ends, axis=0)
            shares = (-(ends[:-1] * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-300)).clip(0, 1)
            if "top" in heat.on and np.hypot(*(ends[:-1] + shares[:, None] * steps).T).min() < hole.width + rim:
                findings.refuse(key, f"leaves the face: it runs over the hole of {hole.name!r}; lead it round")


def _check_load(case: Case, heat: Spot, key: Key, findings: Findings) -> None:
    body = case.body
    if heat.path and heat.at:
        findings.refuse((*key, "at"), "the path already says where it is; remove one of the two")
    if isinstance(body, Tube):
        _check_in_tube(case, heat, key, findings)
        return
    if heat.path:
        _check_path(case, heat, (*key, "path"), findings)
    else:
        _check_centred(case, heat, key, findings)
    if not isinstance(body, MeshFile) and set(heat.on) - {"top", "bottom"}:
        findings.refuse((*key, "on"), f"a {heat.type} acts on the top or the bottom; for other faces use a flux")
    if (
        isinstance(heat, Beam)
        and body.coordinates == "rz"
        and isinstance(body, MeshFile)
        and (heat.path or any(heat.at[:1]))
    ):
        findings.refuse((*key, "type"), "off the axis of a body of revolution a beam would be a ring; use a jet")
    if isinstance(heat, Beam) and len(heat.on) > 1 and not isinstance(body, MeshFile):
        findings.refuse((*key, "on"), "a beam falls on one face; add a beam for each")
    if not isinstance(heat, Heater):
        return
    if len(heat.on) > 1 and heat.diameter:
        findings.refuse((*key, "on"), "a heater lies on one face; add a heater for each")
    if isinstance(body, MeshFile):
        if heat.depth:
            findings.refuse((*key, "depth"), "a mesh is not drilled; draw the hole and name its wall in 'on'")
    elif heat.diameter is None:
        findings.refuse((*key, "diameter"), "is missing; add the heater's diameter")
    elif heat.depth and heat.on != ("top",):
        findings.refuse((*key, "on"), "holes are drilled from the top; turn the stack over")
    elif heat.depth >= case.depths[-1] * (1 - 1e-6):
        findings.refuse((*key, "depth"), f"the hole must end above the bottom, which is {case.depths[-1]:g} m down")


def _is_inside(case: Case, point: tuple[float, ...]) -> bool:
    centre, depth = split_point(case, point)
    slack = 1e-9 * case.depths[-1]
    if any(abs(place) > half * (1 + 1e-9) for half, place in zip(half_size(case.body), centre)):
        return False
    in_hole = any(
        math.dist(centre, centre_of(hole)) < (hole.diameter or 0) / 2 * (1 - 1e-9) and depth < hole.depth - slack
        for hole in holes_of(case)
    )
    negative_radius = isinstance(case.body, Disc) and centre[0] < 0
    return -slack <= depth <= case.depths[-1] + slack and not in_hole and not negative_radius


def _check_point(case: Case, point: tuple[float, ...], key: Key, findings: Findings, inside: bool = True) -> bool:
    names = case.body.coordinates
    if len(point) != len(names):
        findings.refuse(key, f"a point of a {case.body.shape} is [{', '.join(names)}]")
    elif inside and not isinstance(case.body, Tube | MeshFile) and not _is_inside(case, point):
        findings.refuse(
            key,
            f"{list(point)} m lies outside the body or in a hole; the top is z = 0, "
            f"the bottom z = {-case.depths[-1]:g} m, and a bare number is in metres",
        )
    else:
        return True
    return False


def check_placement(case: Case, findings: Findings, refused: set[Key]) -> None:
    for index, heat in enumerate(case.heats):
        if isinstance(heat, Spot) and ("heat", index) not in refused:
            _check_load(case, heat, ("heat", index), findings)
    drilled = [(i, h) for i, h in enumerate(case.heats) if isinstance(h, Heater) and h.diameter and h.on == ("top",)]
    for (_, first), (index, second) in combinations(drilled, 2):
        gap = math.dist(centre_of(first), centre_of(second)) / ((first.diameter or 0) + (second.diameter or 0)) * 2
        if (first.depth or second.depth) and gap < 1.001 and not (first.path or second.path):
            findings.refuse(("heat", index, "at"), f"overlaps the hole or spot of {first.name!r}; move them apart")
    if case.defects and not isinstance(case.body, Disc | Strip | Block):
        findings.refuse(("defect",), f"a {case.body.shape} cannot hold defects; use disc, strip or block")
        return
    inclusions = [(index, item) for index, item in enumerate(case.defects) if isinstance(item, Inclusion)]
    if all([_check_point(case, item.at, ("defect", index, "at"), findings) for index, item in inclusions]):
        for index, item in inclusions:
            if inclusion_room(case, item) < 0.51 * item.diameter:
                message = "an inclusion must lie inside one layer, clear of faces, holes and other inclusions"
                findings.refuse(
                    ("defect", index, "diameter"), message + " by 1 % of its diameter; move it or make it smaller"
                )
            elif isinstance(case.body, Disc) and item.at[0]:
                findings.doubt(("defect", index, "at"), "off a disc's axis an inclusion is a ring; block has spheres")
    for index, item in enumerate(case.defects):
        if isinstance(item, Disbond):
            _check_centred(case, item, ("defect", index), findings)
        elif isinstance(item, Crack) and ("defect", index) not in refused:
            _check_crack(case, item, ("defect", index), findings)
    for index, probe in enumerate(case.probes):
        placed = _check_point(case, probe.at, ("probe", index, "at"), findings)
        number = case.part_index(probe.layer)
        if placed and not isinstance(case.body, Tube) and 0 <= number < len(case.layers):
            upper, lower = case.depths[number : number + 2]
            if not upper * (1 - 1e-9) <= -probe.at[-1] <= lower * (1 + 1e-9):
                findings.refuse(("probe", index, "layer"), f"this layer lies from z = {-upper:g} to {-lower:g} m")
    for index, line in enumerate(case.lines):
        ends = [
            _check_point(case, point, ("line", index, word), findings, False)
            for word, point in (("from", line.start), ("to", line.end))
        ]
        if all(ends) and not isinstance(case.body, Tube | MeshFile):
            along = (tuple(a + (b - a) * step / 100 for a, b in zip(line.start, line.end)) for step in range(101))
            if sum(_is_inside(case, point) for point in along) < 2:
                findings.refuse(("line", index), "lies outside the body; z is negative below the top face")
    if isinstance(case.body, Tube):
        rises = [after[1] - before[1] for before, after in pairwise(case.body.bore)]
        if min(radius for radius, _ in case.body.bore) <= 0 or not (min(rises) > 0 or max(rises) < 0):
            findings.refuse(("body", "bore"), "every r must be positive, and z must rise (or fall) from point to point")

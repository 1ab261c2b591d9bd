"""The cards that place nodes: *NODE, *SYSTEM, *NGEN and *NFILL; and the placing of an instance."""

import numpy as np
from scipy.spatial.transform import Rotation

from fem._types import Array
from fem.geometry.formats.abaqus.cards import Card, label, real
from fem.geometry.formats.abaqus.scope import Scope


def _padded(row: list[str], count: int) -> list[str]:
    return (row + [""] * count)[:count]


def _reals(row: list[str], count: int) -> Array:
    return np.array([real(word) for word in _padded(row, count)])


def _unit(vector: Array) -> Array:
    if not np.linalg.norm(vector) > 1e-100:
        raise ValueError("its points do not define a direction")
    return vector / np.linalg.norm(vector)


def _in_model(scope: Scope, card: Card, given: Array) -> Array:
    system = card.options.get("system", "R").upper()
    if system not in ("R", "RC", "C", "S"):
        raise ValueError(f"SYSTEM={system[:10]} is not known; use R, C or S")
    if system in ("C", "S"):
        radius, around, third = given[:, 0], np.radians(given[:, 1]), given[:, 2]
        if system == "S":  # the second angle rises from the xy plane
            radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
        given = np.column_stack([radius * np.cos(around), radius * np.sin(around), third])
    return given if scope.system is None else scope.system[0] + given @ scope.system[1]


def _place(scope: Scope, card: Card, numbers: list[int], points: Array) -> None:
    if min(numbers, default=0) < 0:
        raise ValueError("a node number is negative; the file is damaged")
    scope.nodes.update(zip(numbers, map(tuple, points.tolist())))
    scope.add("nset", card.options.get("nset"), numbers)


def read_nodes(scope: Scope, card: Card) -> None:
    rows = [_padded(row if row[1:] else row[0].split(), 4) for row in card.rows() if row]
    given = np.array([[real(word) for word in row[1:]] for row in rows]).reshape(-1, 3)
    _place(scope, card, [label(row[0]) for row in rows], _in_model(scope, card, given))


def read_system(scope: Scope, card: Card) -> None:
    rows = [row for row in card.rows() if row]
    if not rows:
        scope.system = None
        return
    origin, towards = _reals(rows[0], 6).reshape(2, 3)
    axes = np.eye(3)
    if rows[1:]:
        first = _unit(towards - origin)
        third = _unit(np.cross(first, _reals(rows[1], 3) - origin))
        axes = np.array([first, np.cross(third, first), third])
    elif len(rows[0]) > 3:  # z stays, and x is the given direction seen from above
        first = _unit((towards - origin) * [1, 1, 0])
        axes = np.array([first, np.cross(axes[2], first), axes[2]])
    scope.system = origin, axes


def _arc(start: Array, end: Array, centre: Array, normal: Array, shares: Array) -> Array:
    radii = np.linalg.norm([start - centre, end - centre], axis=1)
    first, last = _unit(start - centre), _unit(end - centre)
    if abs(radii[0] - radii[1]) > 1e-3 * radii[0]:
        raise ValueError("the ends of an arc are not equally far from its centre; correct them")
    if not normal.any() and np.linalg.norm(np.cross(first, last)) < 1e-9:
        raise ValueError("a half circle needs the normal to its plane")
    second = _unit(np.cross(normal if normal.any() else np.cross(first, last), first))
    angles = shares * (np.arctan2(last @ second, last @ first) % (2 * np.pi))
    return centre + (radii[0] + shares * (radii[1] - radii[0])) * (np.cos(angles) * first + np.sin(angles) * second)


def generate_nodes(scope: Scope, card: Card) -> None:
    line = card.options.get("line", "L").upper()
    for row in (_padded(row, 10) for row in card.rows()):
        first, last, step, extra = map(label, row[:4])
        step = step or 1
        if (last - first) % step or (last - first) // step < 1:
            raise ValueError(f"steps of {step} do not lead from node {first} to node {last}")
        scope.budget.spend((last - first) // step)
        shares = np.linspace(0, 1, (last - first) // step + 1)[:, None]
        start, end = scope.point(first), scope.point(last)
        third = scope.point(extra) if extra else _in_model(scope, card, _reals(row[4:7], 3)[None])[0]
        if line == "C":
            normal = _reals(row[7:], 3)
            points = _arc(start, end, third, normal if scope.system is None else normal @ scope.system[1], shares)
        elif line in ("L", "P"):  # a parabola passes through the extra point half way
            points = start + shares * (end - start)
            points += (line == "P") * 4 * shares * (1 - shares) * (third - (start + end) / 2)
        else:
            raise ValueError(f"LINE={line[:10]} is not known; use L, C or P")
        points[[0, -1]] = start, end
        _place(scope, card, list(range(first, last + step, step)), points)


def fill_nodes(scope: Scope, card: Card) -> None:
    bias = real(card.options.get("bias", "1"))
    if "singular" in card.options or not 1e-3 < bias < 1e3:
        raise ValueError("SINGULAR, or so strong a BIAS, is not supported; write the nodes out")
    for row in (_padded(row, 4) for row in card.rows()):
        starts, ends = (list(dict.fromkeys(scope.members("nset", name))) for name in row[:2])
        count, step = label(row[2]), label(row[3]) or 1
        scope.budget.spend((count + 1) * max(len(starts), 1))
        if count < 1 or count * abs(np.log(bias)) > 100:
            raise ValueError("it needs a sensible number of intervals")
        # BIAS is the ratio of each interval to the next.
        lengths = bias ** -(np.arange(count) // (2 if "twostep" in card.options else 1))
        shares = np.append(0, np.cumsum(lengths) / lengths.sum())[:, None]
        for first, last in zip(sorted(starts), sorted(ends)):
            if first + count * step != last:
                raise ValueError(f"{count} steps of {step} do not lead from node {first} to node {last}")
            points = (1 - shares) * scope.point(first) + shares * scope.point(last)
            _place(scope, card, list(range(first, last + step, step)), points)


def placing(card: Card) -> tuple[Array, Array]:
    """The matrix and the shift of an *INSTANCE, which is first moved, and then turned about an axis."""
    rows = list(card.rows())
    if len(rows) > 2 or (rows and len(rows[0]) > 3):
        raise ValueError("it takes a line with a translation, and then one with a rotation")
    shift = _reals(rows[0] if rows else [], 3)
    turning = _reals(rows[1] if rows[1:] else [], 7)
    if not turning[6]:
        return np.eye(3), shift
    turn = Rotation.from_rotvec(np.radians(turning[6] % 360) * _unit(turning[3:6] - turning[:3])).as_matrix()
    return turn, turning[:3] + turn @ (shift - turning[:3])

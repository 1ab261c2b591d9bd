"""Interval arithmetic on a formula: how large it is in each of many boxes, and how much samples there could miss.

A function is tame in a box if each of its operations sees its argument change by less than that operation's own scale,
and no step, remainder or kink switches. A few samples then tell all about it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import add, neg, sub
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from fem._types import Array
from fem.case.reading.formula import Tree, names_in, step

SWITCHES = (step, np.sign, np.floor, np.mod, np.abs, np.minimum, np.maximum)
_PLAIN_POWER = 4  # up to this whole power a polynomial hides nothing between samples


@dataclass(frozen=True)
class Enclosure:
    """The values lie from `low` to `high` [box]. Along each direction of a box they change by at most `swing`
    [direction, box], and by at most `wild` in ways that are not tame. Any of them may be a plain number."""

    low: Any
    high: Any
    swing: Any = 0.0
    wild: Any = 0.0

    @property
    def largest(self) -> Any:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def least(self) -> Any:
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    def __neg__(self) -> "Enclosure":
        return replace(self, low=-self.high, high=-self.low)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        # Where infinities cancel, fmax and fmin leave the bound open.
        low, high = np.fmax(self.low + other.low, -np.inf), np.fmin(self.high + other.high, np.inf)
        return Enclosure(low, high, self.swing + other.swing, self.wild + other.wild)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        a, b, c, d = (_times(one, two) for one in (self.low, self.high) for two in (other.low, other.high))
        low, high = np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d))
        own, others = self.largest, other.largest
        swing = np.fmin(_times(own, other.swing) + _times(others, self.swing), high - low)
        return Enclosure(low, high, swing, np.minimum(_times(own, other.wild) + _times(others, self.wild), swing))


def _times(first: Any, second: Any) -> Any:
    """Zero times anything is zero."""
    product = first * second
    return np.where(np.isnan(product), 0.0, product)


def _smooth(argument: Enclosure, first: Any, second: Any, slope: Any, span: Any) -> Enclosure:
    """A function with these extremes and this steepest slope, which is tame while its argument stays within `span`."""
    low, high = np.fmax(np.minimum(first, second), -np.inf), np.fmin(np.maximum(first, second), np.inf)
    swing = np.fmin(high - low, _times(slope, argument.swing))
    # Just past the span, samples still miss little; at three times the span they may miss everything.
    missed = np.where(argument.swing > span, np.fmin(1e-3 * (argument.swing / span) ** 6, 1.0), 0.0)
    wild = np.minimum(swing, _times(missed, swing) + _times(slope, argument.wild))
    return Enclosure(low, high, swing, wild)


def _jumping(argument: Enclosure, low: Any, high: Any) -> Enclosure:
    swing = np.where((argument.swing > 0) & (high > low), high - low, 0.0)
    return Enclosure(low, high, swing, swing)


def _either(chosen: Any, first: Enclosure, second: Enclosure) -> Enclosure:
    return Enclosure(*(np.where(chosen, one, two) for one, two in zip(vars(first).values(), vars(second).values())))


def _minimum(first: Enclosure, second: Enclosure, reach: float) -> Enclosure:
    low, high = np.minimum(first.low, second.low), np.minimum(first.high, second.high)
    overlap = np.fmin(np.minimum(first.high - second.low, second.high - first.low), first.swing + second.swing)
    swing = np.fmin(np.maximum(first.swing, second.swing), high - low)
    kinked = Enclosure(low, high, swing, np.minimum(np.maximum(first.wild, second.wild) + overlap, swing))
    return _either(first.high <= second.low, first, _either(second.high <= first.low, second, kinked))


def _absolute(argument: Enclosure, reach: float) -> Enclosure:
    kink = np.minimum(2 * np.maximum(np.minimum(-argument.low, argument.high), 0.0), argument.swing)
    return Enclosure(argument.least, argument.largest, argument.swing, argument.wild + kink)


def _remainder(argument: Enclosure, period: Enclosure, reach: float) -> Enclosure:
    if np.ndim(period.low):
        return argument + -(period * _RULES[np.floor](argument * _power(period, -1.0, reach), reach))
    within = np.floor_divide(argument.low, period.low) == np.floor_divide(argument.high, period.low)
    shifted = replace(argument, low=np.mod(argument.low, period.low), high=np.mod(argument.high, period.low))
    return _either(within, shifted, _jumping(argument, min(period.low, 0.0), max(period.low, 0.0)))


def _power(base: Enclosure, exponent: float, reach: float) -> Enclosure:
    whole = float(exponent).is_integer()
    if not whole:
        base = replace(base, low=np.maximum(base.low, 0.0), high=np.maximum(base.high, 0.0))
    least, largest = base.least, base.largest
    first, second = np.power(least, exponent), np.power(largest, exponent)
    if whole and exponent % 2:
        across = (base.low < 0) & (base.high > 0)
        sign = np.where(base.low < 0, -1.0, 1.0)
        ends = (-np.inf, np.inf) if exponent < 0 else (np.power(base.low, exponent), np.power(base.high, exponent))
        first, second = np.where(across, ends[0], sign * first), np.where(across, ends[1], sign * second)
    slope = abs(exponent) * np.power(largest if exponent >= 1 else least, exponent - 1)
    plain = whole and 0 <= exponent <= _PLAIN_POWER
    return _smooth(base, first, second, slope, np.inf if plain else reach * least / max(abs(exponent), 2.0))


def _sine(argument: Enclosure, reach: float, phase: float = 0.0) -> Enclosure:
    ends = [(np.cos if phase else np.sin)(end) for end in (argument.low, argument.high)]
    crest, trough = (
        ~(np.floor((argument.low + phase) / (2 * np.pi) - at) == np.floor((argument.high + phase) / (2 * np.pi) - at))
        for at in (0.25, 0.75)
    )
    return _smooth(
        argument, np.where(trough, -1.0, np.minimum(*ends)), np.where(crest, 1.0, np.maximum(*ends)), 1, reach
    )


def _angle(up: Enclosure, along: Enclosure, reach: float) -> Enclosure:
    corners = np.broadcast_arrays(*(np.arctan2(y, x) for y in (up.low, up.high) for x in (along.low, along.high)))
    radius = np.hypot(up.least, along.least)
    smooth = _smooth(up + along, np.min(corners, axis=0), np.max(corners, axis=0), 1 / radius, reach * radius / 2)
    return _either((up.low < 0) & (up.high >= 0) & (along.low <= 0), _jumping(up + along, -np.pi, np.pi), smooth)


def _monotone(
    function: Callable[[Any], Any], slope: Callable[[Enclosure], Any], scale: Callable[[Enclosure], Any]
) -> Callable[[Enclosure, float], Enclosure]:
    return lambda own, reach: _smooth(own, function(own.low), function(own.high), slope(own), reach * scale(own))


def _clipped(function: Callable[[Any], Any], low: float, high: float) -> Callable[[Any], Any]:
    """A bound may stray outside a function's domain where its values do not."""
    return lambda value: function(np.clip(value, low, high))


def _arc(function: Callable[[Any], Any]) -> Callable[[Enclosure, float], Enclosure]:
    return _monotone(
        _clipped(function, -1, 1),
        lambda own: np.maximum(1 - own.largest**2, 0.0) ** -0.5,
        lambda own: np.maximum(1 - own.largest, 0.0) / 2,
    )


def _logarithm(function: Callable[[Any], Any]) -> Callable[[Enclosure, float], Enclosure]:
    return _monotone(_clipped(function, 0, np.inf), lambda own: 1 / own.least, lambda own: own.least / 2)


def _stairs(function: Callable[[Any], Any]) -> Callable[[Enclosure, float], Enclosure]:
    return lambda own, reach: _jumping(own, function(own.low), function(own.high))


_RULES: dict[Any, Callable[..., Enclosure]] = {
    np.add: lambda a, b, reach: a + b,
    np.subtract: lambda a, b, reach: a + -b,
    np.multiply: lambda a, b, reach: a * b,
    np.divide: lambda a, b, reach: a * _power(b, -1.0, reach),
    np.negative: lambda a, reach: -a,
    np.positive: lambda a, reach: a,
    np.power: lambda a, b, reach: (
        _RULES[np.exp](b * _RULES[np.log](a, reach), reach) if np.ndim(b.low) else _power(a, b.low, reach)
    ),
    np.sqrt: lambda a, reach: _power(a, 0.5, reach),
    np.mod: _remainder,
    np.abs: _absolute,
    np.minimum: _minimum,
    np.maximum: lambda a, b, reach: -_minimum(-a, -b, reach),
    np.sin: _sine,
    np.cos: lambda a, reach: _sine(a, reach, np.pi / 2),
    np.tan: lambda a, reach: _sine(a, reach) * _power(_sine(a, reach, np.pi / 2), -1.0, reach),
    np.exp: _monotone(np.exp, lambda own: np.exp(own.high), lambda own: 1.0),
    np.sinh: _monotone(np.sinh, lambda own: np.cosh(own.largest), lambda own: 1.0),
    np.cosh: lambda a, reach: _smooth(a, np.cosh(a.least), np.cosh(a.largest), np.sinh(a.largest), reach),
    np.tanh: _monotone(np.tanh, lambda own: np.cosh(own.least) ** -2.0, lambda own: 0.5),
    np.arctan: _monotone(np.arctan, lambda own: 1 / (1 + own.least**2), lambda own: np.hypot(own.least, 1) / 2),
    np.arcsin: _arc(np.arcsin),
    np.arccos: _arc(np.arccos),
    np.arctan2: _angle,
    np.log: _logarithm(np.log),
    np.log10: _logarithm(np.log10),
    **{function: _stairs(function) for function in (step, np.sign, np.floor)},
}


@lru_cache(maxsize=4096)
def _polynomial(tree: Tree) -> Polynomial | None:
    """A formula of one variable as a polynomial of low degree, if it is one."""
    if not isinstance(tree, tuple):
        return Polynomial([0.0, 1.0] if isinstance(tree, str) else [tree])
    parts: list[Any] = [_polynomial(branch) for branch in tree[1:]]
    if any(own is None for own in parts):
        return None
    if tree[0] in (np.add, np.subtract, np.negative):
        return {np.add: add, np.subtract: sub, np.negative: neg}[tree[0]](*parts)  # type: ignore[operator]
    first, last = parts[0], parts[-1]
    if tree[0] is np.multiply and first.degree() + last.degree() <= _PLAIN_POWER:
        return first * last
    if tree[0] is np.divide and not last.degree() and last.coef[0]:
        return first / last.coef[0]
    if tree[0] is np.power and not last.degree() and last.coef[0] in range(1 + _PLAIN_POWER // max(first.degree(), 1)):
        return first ** int(last.coef[0])
    return None


def _centred(plain: Enclosure, polynomial: Polynomial, variable: Enclosure) -> Enclosure:
    """Where terms nearly cancel, Taylor's series about the middle of a box gives far closer bounds."""
    middle, radius = (variable.low + variable.high) / 2, (variable.high - variable.low) / 2
    terms = {k: np.abs(polynomial.deriv(k)(middle)) / math.factorial(k) for k in range(1, polynomial.degree() + 1)}
    spread = sum(term * radius**k for k, term in terms.items())
    spread += 4 * np.spacing(Polynomial(np.abs(polynomial.coef))(variable.largest))
    low, high = np.fmax(plain.low, polynomial(middle) - spread), np.fmin(plain.high, polynomial(middle) + spread)
    swing = np.fmin(plain.swing, sum(k * term * radius ** (k - 1) for k, term in terms.items()) * variable.swing)
    return Enclosure(low, high, swing, np.minimum(plain.wild, swing))


def _enclose(tree: Tree, variables: Mapping[str, Enclosure], reach: float) -> Enclosure:
    if isinstance(tree, str):
        return variables[tree]
    if not isinstance(tree, tuple):
        return Enclosure(np.float64(tree), np.float64(tree))
    arguments = [_enclose(branch, variables, reach) for branch in tree[1:]]
    if not any(np.ndim(own.low) for own in arguments):
        value = tree[0](*(own.low for own in arguments))
        return Enclosure(value, value)
    if tree[0] is np.multiply and tree[1] == tree[2]:
        return _power(arguments[0], 2.0, reach)
    found = _RULES[tree[0]](*arguments, reach)
    if (
        tree[0] in (np.add, np.subtract)
        and len(names := names_in(tree)) == 1
        and (own := _polynomial(tree)) is not None
    ):
        return _centred(found, own, variables[next(iter(names))]) if own.degree() > 1 else found
    return found


def enclose(tree: Tree, variables: Mapping[str, Enclosure], reach: float) -> Enclosure:
    """An argument may change by `reach` times its operation's scale, such as one radian, and still be tame. With an
    infinite reach only switches are wild."""
    with np.errstate(all="ignore"):
        found = _enclose(tree, variables, reach)
    shape = np.broadcast_shapes(*(np.shape(own.swing) for own in variables.values()))
    return Enclosure(*map(np.broadcast_to, vars(found).values(), (shape[1:], shape[1:], shape, shape)))


def spanning(low: Array, high: Array) -> Enclosure:
    """One variable, in boxes that have no other direction."""
    return Enclosure(low, high, (high - low)[None])

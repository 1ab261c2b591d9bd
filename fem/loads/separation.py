"""Writes a formula as a sum of products of a function of place and one of time, which needs no time steps."""

from functools import reduce
from itertools import product

import numpy as np

from fem.case.reading.formula import VARIABLES, Tree, names_in
from fem.loads.intervals import enclose, spanning

_MOST_PRODUCTS = 16  # a formula that needs more is solved by time steps
Product = tuple[Tree, Tree]  # of place, of time


def _times(first: Tree, second: Tree) -> Tree:
    return first if second == 1.0 else second if first == 1.0 else (np.multiply, first, second)


def _plus(first: Tree, second: Tree) -> Tree:
    return second if first == 0.0 else (np.add, first, second)


def _never_positive(tree: Tree) -> bool:
    anything = spanning(np.array([-1e12]), np.array([1e12]))
    positive = spanning(np.zeros(1), np.array([1e12]))
    return bool(enclose(tree, dict.fromkeys(VARIABLES, anything) | {"t": positive, "r": positive}, np.inf).high[0] <= 0)


def _exponential(terms: list[Product]) -> list[Product] | None:
    """exp(a + b) = exp(a) exp(b), unless one factor could overflow where the whole does not."""
    sums: dict[bool, list[Tree]] = {False: [0.0], True: [0.0]}
    for place, time in terms:
        if names_in(place) and names_in(time):
            return None
        sums[bool(names_in(time))].append(_times(place, time))
    of_place, of_time = (reduce(_plus, own) for own in sums.values())
    return [((np.exp, of_place), (np.exp, of_time))] if _never_positive(of_place) and _never_positive(of_time) else None


def separated(tree: Tree) -> list[Product] | None:
    """None if the formula has no such form."""
    if not isinstance(tree, tuple) or "t" not in names_in(tree) or names_in(tree) == {"t"}:
        return [(1.0, tree) if "t" in names_in(tree) else (tree, 1.0)]
    head, parts = tree[0], [separated(branch) for branch in tree[1:]]
    first, last = parts[0], parts[-1]
    if first is None or last is None:
        return None
    negated: list[Product] = [((np.negative, place), time) for place, time in last]
    terms = {np.add: first + last, np.subtract: first + negated, np.negative: negated, np.positive: last}.get(head)
    if head is np.multiply:
        terms = [(_times(one[0], two[0]), _times(one[1], two[1])) for one, two in product(first, last)]
    elif head is np.divide and len(last) == 1:
        inverse: list[Tree] = [own if own == 1.0 else (np.divide, 1.0, own) for own in last[0]]
        terms = [(_times(place, inverse[0]), _times(time, inverse[1])) for place, time in first]
    elif head is np.exp:
        terms = _exponential(first)
    if terms is None:
        return None
    merged: dict[Tree, Tree] = {}
    for place, time in terms:
        merged[time] = _plus(merged.get(time, 0.0), place)
    return [(place, time) for time, place in merged.items()] if len(merged) <= _MOST_PRODUCTS else None

"""Arithmetic formulas of time and place. They are parsed to a tree of NumPy operations and never executed."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fem import ceilings
from fem._types import Array
from fem.errors import InputError, shorten, suggest

VARIABLES = ("t", "x", "y", "z", "r")
_CONSTANTS = {"pi": math.pi, "e": math.e}


def step(value: Any) -> Any:
    return np.heaviside(value, 1.0)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    name: (getattr(np, name), 1)
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "floor", "sign")
} | {
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "step": (step, 1),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
Tree = float | str | tuple[Any, ...]


def _translate(node: ast.expr, depth: int) -> Tree:
    if depth > ceilings.FORMULA_DEPTH:
        raise ValueError(f"it is nested more than {ceilings.FORMULA_DEPTH} deep; simplify it")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            if name.lower() not in (*VARIABLES, *_CONSTANTS):
                raise ValueError(f"{shorten(name)} is no variable; {suggest(name, [*VARIABLES, *_CONSTANTS])}")
            if name == "T":
                raise ValueError("'T' is no variable: time is 't', and a formula cannot depend on temperature")
            return _CONSTANTS.get(name.lower(), name.lower())
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            # A long sum leans left without being nested in the writer's eyes.
            left_depth = depth + (not isinstance(operator, ast.Add | ast.Sub))
            return _OPERATORS[type(operator)], _translate(left, left_depth), _translate(right, depth + 1)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], _translate(operand, depth + 1)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name.lower() not in FUNCTIONS:
                raise ValueError(f"{shorten(name)} is no function; {suggest(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name.lower()]
            if len(arguments) != count:
                raise ValueError(f"{name} takes {count} argument(s); write decimals with a point")
            return function, *(_translate(argument, depth + 1) for argument in arguments)
    raise ValueError(f"{shorten(ast.unparse(node))} is not plain arithmetic; use numbers, + - * / ^ and functions")


def _evaluate(tree: Tree, variables: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        return tree[0](*[_evaluate(branch, variables) for branch in tree[1:]])
    return variables[tree] if isinstance(tree, str) else tree


def _changes_sign(tree: Tree, variables: Mapping[str, Any]) -> bool:
    """Whether a product or a power has a factor that passes through zero between the points."""
    if isinstance(tree, tuple) and tree[0] in (np.multiply, np.power, np.abs, np.negative, np.sqrt):
        return any(_changes_sign(branch, variables) for branch in tree[1 : 3 if tree[0] is np.multiply else 2])
    values = _evaluate(tree, variables)
    return bool(np.min(values) < 0 < np.max(values))


def _divisors(tree: Tree) -> list[Tree]:
    if not isinstance(tree, tuple):
        return []
    inverted = (
        tree[0] is np.power and isinstance(tree[2], tuple) and tree[2][0] is np.negative and not names_in(tree[2])
    )
    own: list[Tree] = (
        [tree[2]]
        if tree[0] is np.divide
        else [tree[1]]
        if inverted
        else [(np.cos, tree[1])]
        if tree[0] is np.tan
        else []
    )
    return [*filter(names_in, own), *(divisor for branch in tree[1:] for divisor in _divisors(branch))]


def names_in(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*[names_in(branch) for branch in tree[1:]])
    return frozenset([tree] if isinstance(tree, str) else [])


@dataclass(frozen=True)
class Formula:
    """A formula in SI. `where` names its file and key, for the message if it turns out not to be finite."""

    text: str
    where: str = field(default="", compare=False)
    tree: Tree = field(default="", repr=False)  # given only for a part of a formula, which keeps the whole one's text

    def __post_init__(self) -> None:
        if self.tree != "":
            return
        if len(self.text) > ceilings.FORMULA_LENGTH:
            raise ValueError(f"the formula is longer than {ceilings.FORMULA_LENGTH} characters; use a table")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                node = ast.parse(" ".join(self.text.replace("^", "**").replace("−", "-").split()), mode="eval").body
            if sum(isinstance(part, ast.expr) for part in ast.walk(node)) > 700:
                raise RecursionError
            object.__setattr__(self, "tree", _translate(node, 0))
        except (RecursionError, MemoryError, OverflowError):
            raise ValueError(f"the formula {shorten(self.text)} is too large or too deep; simplify it") from None
        except SyntaxError:
            raise ValueError(
                f"the formula {shorten(self.text)} is not plain arithmetic; check its brackets, and write 2*t for 2t"
            ) from None
        except ValueError as error:
            raise ValueError(f"the formula {shorten(self.text)} is refused: {error}") from None

    @cached_property
    def variables(self) -> frozenset[str]:
        return names_in(self.tree)

    @cached_property
    def _divisors(self) -> list[Tree]:
        return _divisors(self.tree)

    def __call__(self, **variables: Any) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(_evaluate(self.tree, variables), dtype=float)
            if values.size > 1 and any(_changes_sign(divisor, variables) for divisor in self._divisors):
                raise InputError(
                    f"{self.where}: the formula {shorten(self.text)} is not finite: it divides by something "
                    "that passes through zero"
                )
        bad = ~(np.abs(values) < 1e30)
        if bad.any():
            place = ", ".join(
                f"{name} = {np.broadcast_to(variables[name], values.shape)[bad].flat[0]:g}"
                for name in sorted(self.variables)
            )
            raise InputError(
                f"{self.where}: the formula {shorten(self.text)} is not finite{' at ' if place else ''}{place}; "
                "it must be finite on the whole body at all times"
            )
        return values

"""Where a solve's time goes: to each order that is solved, and to making, factorising and solving the equations.

python benchmarks/shares.py CASE [TOLERANCE]
"""

import sys
import time
from collections.abc import Callable

import fem
from fem.algebra import factor

marks: list[tuple[float, str]] = []
algebra: list[float] = []


def timed(method: Callable) -> Callable:
    def wrapper(*arguments: object, **options: object) -> object:
        start = time.perf_counter()
        answer = method(*arguments, **options)
        algebra.append(time.perf_counter() - start)
        return answer

    return wrapper


factor.Pattern.factor, factor.Factor.solve = timed(factor.Pattern.factor), timed(factor.Factor.solve)
case, solve = fem.load(sys.argv[1], {"accuracy.tolerance": sys.argv[2]} if sys.argv[2:] else {}), fem.solve
result = solve(
    case, progress=lambda message: marks.append((time.perf_counter(), message)) if "t =" not in message else None
)
ends = [moment for moment, _ in marks[1:]] + [time.perf_counter()]
for (start, message), end in zip(marks, ends):
    print(f"{(end - start) / (ends[-1] - marks[0][0]):4.0%}  {message}")
print(f"{sum(algebra) / result.summary['seconds']['solve']:4.0%}  of the whole is matrices, factors and substitutions")
print({name: f"{result.summary['accuracy'][name]:.0e}" for name in ("temperature", "displacement", "stress")})

"""Where a solve's time goes: the solves that only serve the error estimate, and the one that is reported.

python benchmarks/shares.py CASE [TOLERANCE]
"""

import sys
import time

import fem

marks: list[tuple[float, str]] = []
case, solve = fem.load(sys.argv[1], {"accuracy.tolerance": sys.argv[2]} if sys.argv[2:] else {}), fem.solve
result = solve(
    case, progress=lambda message: marks.append((time.perf_counter(), message)) if "t =" not in message else None
)
ends = [moment for moment, _ in marks[1:]] + [time.perf_counter()]
for (start, message), end in zip(marks, ends):
    print(f"{(end - start) / (ends[-1] - marks[0][0]):4.0%}  {message}")
print({name: f"{result.summary['accuracy'][name]:.0e}" for name in ("temperature", "displacement", "stress")})

"""coatfem: transient heat and thermal stress in coatings on substrates.

The names listed here, and `fem.exact`, are the public interface. Every other module is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fem._version import __version__

if TYPE_CHECKING:
    from fem import exact
    from fem.case.files import load
    from fem.case.schema import Case
    from fem.errors import InputError, SolveError
    from fem.loads.boiling import empirical_critical_flux, hydrodynamic_critical_flux
    from fem.result import Result, open_result, solve
    from fem.studies.comparison.study import compare
    from fem.studies.limits.study import find_limits
    from fem.studies.sweep.study import sweep
    from fem.studies.unwrapping.study import unwrap
    from fem.studies.verification.study import verify

# Imported on first use, so that `coatfem --help` does not wait for NumPy.
_HOMES = {
    "Case": "case.schema",
    "load": "case.files",
    "InputError": "errors",
    "SolveError": "errors",
    "Result": "result",
    "solve": "result",
    "open_result": "result",
    "find_limits": "studies.limits.study",
    "compare": "studies.comparison.study",
    "sweep": "studies.sweep.study",
    "unwrap": "studies.unwrapping.study",
    "verify": "studies.verification.study",
    "empirical_critical_flux": "loads.boiling",
    "hydrodynamic_critical_flux": "loads.boiling",
}
__all__ = [
    "Case",
    "InputError",
    "Result",
    "SolveError",
    "__version__",
    "compare",
    "empirical_critical_flux",
    "exact",
    "find_limits",
    "hydrodynamic_critical_flux",
    "load",
    "open_result",
    "solve",
    "sweep",
    "unwrap",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "exact":
        return import_module("fem.exact")
    if name not in _HOMES:
        raise AttributeError(f"module 'fem' has no attribute {name!r}")
    return getattr(import_module(f"fem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

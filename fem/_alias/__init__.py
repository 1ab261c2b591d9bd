"""coatfem: the package `fem` under the project's own name. The wheel installs this folder as `coatfem`."""

from typing import TYPE_CHECKING, Any

import fem
from fem import __all__ as __all__

if TYPE_CHECKING:
    from fem import *  # noqa: F403


def __getattr__(name: str) -> Any:
    return getattr(fem, name)


def __dir__() -> list[str]:
    return dir(fem)

"""What every way of solving conduction gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from fem._types import Array
from fem.heat.conduction import Balance

Paces = Sequence[tuple[float, float]]


@dataclass
class Watch:
    """The highest rise of a boiling face so far, when and at which node, and whether that is its crisis."""

    rise: float
    time: float
    node: int
    crisis: bool = False


class Temperatures(ABC):
    frames: Array  # [node, frame] of the rise, as far as the solve came
    failure: str | None = None  # why it came no further
    rounding: float = 0.0  # the share of the rise that rounding, or an iteration that was cut short, may have spoilt
    paces: Paces = ()  # the end of each time step, and the longest that a finer solve may take there
    watches: Mapping[str, Watch] = MappingProxyType({})  # by the name of each boiling face

    @abstractmethod
    def rises(self, times: Array) -> Array:
        """[node, time]"""

    @abstractmethod
    def balance(self) -> Balance: ...

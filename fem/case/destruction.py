"""The keys of spalling and of a face that recedes."""

from dataclasses import dataclass
from typing import Any

from fem.case.reading.reader import Findings, Key, Kind, Quantity, plain_key, spec
from fem.case.values import TEMPERATURE

WEIBULL = "weibull"


@dataclass(frozen=True, kw_only=True)
class Weibull:
    """A volume V under the compression σ survives with the chance exp(-V (σ / scale)^modulus), with V in m³."""

    modulus: float = spec(Quantity(least=2, most=200), "the exponent")
    scale: float = spec(
        Quantity("Pa", above=0, usual=(1e5, 1e10), slip='a bare number is in Pa; write "70 MPa"'),
        "the strength of a cubic metre",
    )
    aspect: float = spec(Quantity(least=1, most=100), "a flake's diameter over its thickness", 10.0)


class Ceiling(Kind):
    """A temperature, or the word for that of Weibull's criterion."""

    def parse(self, value: Any, key: Key, findings: Findings) -> float | str:
        if isinstance(value, str) and plain_key(value) == WEIBULL:
            return WEIBULL
        try:
            return TEMPERATURE.parse(value, key, findings)
        except ValueError as error:
            raise ValueError(f'{error}; it is a temperature, or "{WEIBULL}"') from None

    def schema(self) -> dict[str, Any]:
        return TEMPERATURE.schema()


@dataclass(frozen=True, kw_only=True)
class Removal:
    temperature: float | str = spec(Ceiling(), 'which the top face never passes, or "weibull"')
    heat: float = spec(
        Quantity("J/kg", least=0, usual=(1e3, 1e8), slip='a bare number is in J/kg; write "400 kJ/kg"'),
        "what it takes to remove a kilogram that is already so hot",
        0.0,
    )

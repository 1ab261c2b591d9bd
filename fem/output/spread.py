"""Which results get a spread from the [[uncertain]] inputs, and that spread in words."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from fem.output.text import show
from fem.output.units import difference_of

Path = tuple[str | int, ...]
_PEAKS = {
    "temperature": ("hottest point", "K"),
    "principal_max": ("largest tension", "Pa"),
    "principal_min": ("largest compression", "Pa"),
    "von_mises": ("largest von Mises stress", "Pa"),
    "lift": ("largest lift", "m"),
    "displacement": ("largest displacement", "m"),
}
_USUAL = {"": 1.0, "Pa": 1e6}  # sizes against which rounding is told where a body has no stress at all
_CAUSES, _MINOR = 3, 0.02  # so many are named, each with at least this share of the variance


def value_at(summary: Any, path: Path) -> float | None:
    try:
        for step in path:
            summary = summary[step]
    except (KeyError, IndexError, TypeError):
        return None
    return None if summary is None else float(summary)


def headline_paths(summary: dict[str, Any]) -> Iterator[tuple[Path, str, str]]:
    """Each with its label and unit. Some lead nowhere in a given case."""
    last = len(summary["times"]) - 1
    for layer, limits in summary["margins"].items():
        for limit in (own for own in limits if own != "first"):
            yield ("margins", layer, limit, "utilisation"), f"{layer}: share of its limit in {limit}", ""
    yield ("first_limit", "time"), "time of the first limit", "s"
    yield from ((("extremes", name, "value"), *about) for name, about in _PEAKS.items())
    for name, unit in ("curvature", "1/m"), ("bow", "m"):
        if sizes := [abs(own or 0) for own in summary[name] or ()]:
            yield (name, sizes.index(max(sizes))), name, unit
    for name in summary["boiling"]:
        yield ("boiling", name, "margin"), f"{name}: margin to the boiling crisis", ""
    for table in "interfaces", "defects":
        for name in summary[table] or ():
            yield (table, name, "largest", "value"), f"{name}: energy release rate", "J/m^2"
    for name, kind in product(summary["inelastic"] or (), ("plastic", "creep")):
        yield ("inelastic", name, f"{kind}_strain", last), f"{name}: {kind} strain", ""
    yield ("melt", "largest", "depth", "value"), "melt depth", "m"
    yield ("removal", "onset", "time"), "removal starts", "s"
    yield ("removal", "depth", last), "depth removed", "m"
    yield ("removal", "burn_through", "time"), "burns through", "s"
    for name in summary["probes"]:
        yield ("probes", name, "temperature", last), f"{name}: last temperature", "K"


def spread_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Without what varies by rounding alone, beside the largest result of its unit."""
    rows, entries = [], (summary.get("spread") or {}).values()
    for own in entries:
        scale, unit = (1, own["unit"]) if own["unit"] else (100, "%")
        noise = 1e-6 * max(
            _USUAL.get(own["unit"], 0), *(abs(each["value"]) for each in entries if each["unit"] == own["unit"])
        )
        low, high, deviation = own.get("lowest"), own.get("highest"), own["deviation"]
        value, size = scale * own["value"] * (abs(own["value"]) > noise), scale * max(abs(own["value"]), deviation or 0)
        words, causes, span = "none", "", "not known" * ("highest" in own)
        if deviation is None:
            words = "may not occur" if own["rough"] else "not known: a solve failed"
        elif deviation > noise:
            words = (
                f"± {show(scale * deviation, difference_of(unit), size=size, digits=2)}" + ", roughly" * own["rough"]
            )
            named = (each for each in own["causes"][:_CAUSES] if each["share"] > _MINOR)
            causes = ", ".join(f"{each['parameter']} {each['share']:.0%}" for each in named)
        elif high is None or high - low <= noise:
            continue
        if high is not None:
            span = f"{show(max(round(scale * low, 4), 0), digits=3)} to {show(scale * high, unit, digits=3)}"
        rows.append([own["label"], show(value, unit, size=size, digits=3), words, span, causes])
    return ["From the uncertain inputs", "as stated", "one deviation", "within two", "shares of the variance"], rows

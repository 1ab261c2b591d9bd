"""Whether the body holds, in one sentence."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fem.output.text import show

_LASTING = 1e-5  # a smaller plastic or creep strain is none
_CLOSE = 0.8  # of a limit
_NAMES = {"melting": "rise to its melting point", "tension": "tensile strength", "compression": "compressive strength"}
_EVENTS = {
    "melting": "melts",
    "tension": "passes its tensile strength",
    "compression": "passes its strength in compression",
}
_EVENTS |= {"peeling": "can peel off", "cracking": "can crack through"}


class Verdict(NamedTuple):
    """The `level` is fails, doubtful, holds or unknown."""

    level: str
    answer: str
    reason: str


def _failures(summary: dict[str, Any]) -> Iterator[tuple[float, str]]:
    if first := summary["first_limit"]:
        yield first["time"], f"{first['layer']} {_EVENTS[first['limit']]}"
    for name, own in summary["boiling"].items():
        yield from [(own["crisis"]["time"], f"the cooling by {name} burns out")] if own["crisis"] else ()
    if own := summary.get("collapse"):
        yield own["time"], "the body collapses"
    if (removal := summary.get("removal")) and removal["onset"]:
        yield removal["onset"]["time"], "the face begins to recede"


def _doubts(summary: dict[str, Any], margins: list[tuple[str, str, dict[str, Any]]]) -> Iterator[str]:
    spread = summary.get("spread") or {}
    for layer, limit, own in margins:
        deviation = spread.get(f"margins.{layer}.{limit}.utilisation", {}).get("deviation") or 0
        if own["utilisation"] + own["error"] + 2 * deviation >= 1:
            yield f"The limit of {layer} in {limit} lies within the {'spread of the inputs' if deviation else 'error'}."
    if summary["partial"] or not summary["accuracy"]["met"]:
        yield "The solve did not finish." if summary["partial"] else "The tolerance is not met."
    if any(own["limit"] and own["utilisation"] >= 1 for own in summary.get("edges", ())):
        yield "The stress about an edge passes the strength."
    for name, own in (summary.get("inelastic") or {}).items():
        yield from [f"{name} is left with a lasting strain."] * (own["strain"] > _LASTING)
    for name, own in summary["boiling"].items():
        yield from [f"The cooling by {name} is close to burn-out."] * (own["margin"] < 1 - _CLOSE)


def verdict_of(summary: dict[str, Any]) -> Verdict:
    margins = [
        (layer, limit, own)
        for layer, limits in summary["margins"].items()
        for limit, own in limits.items()
        if own and limit != "first"
    ]
    worst = ""
    if margins:
        layer, limit, own = max(margins, key=lambda each: each[2]["utilisation"])
        worst = f"At worst, {layer} comes to {own['utilisation']:.0%} of its {_NAMES.get(limit, f'limit in {limit}')}."
    if failures := sorted(_failures(summary)):
        time, event = failures[0]
        when = f" at t = {show(time, 's', digits=3)}" if any(summary["times"]) else ""
        return Verdict("fails", f"A limit is passed: {event}{when}", worst)
    if doubts := list(_doubts(summary, margins)):
        return Verdict("doubtful", "It may not hold", " ".join([*doubts[:2], worst]))
    if all(limit == "melting" for _, limit, _ in margins):
        return Verdict("unknown", "No verdict on the stress", f"The materials state no strength. {worst}".strip())
    close = max(own["utilisation"] for _, _, own in margins) > _CLOSE
    reason = f"{worst} Only the limits that the materials state are checked."
    return Verdict("doubtful" if close else "holds", "It holds, but narrowly" if close else "It holds", reason)

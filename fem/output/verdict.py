"""Whether the body holds, in one sentence."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fem.output.text import show

_LASTING = 1e-5  # a smaller plastic or creep strain is none
CLOSE = 0.8  # of a limit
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


def _percent(share: float) -> str:
    if share < 0.01:
        return "under 1 %"
    return show(100 * share, "%", digits=5) if round(100 * share) == 100 else show(round(100 * share), "%")


def _failures(summary: dict[str, Any]) -> Iterator[tuple[float, str]]:
    # A limit that is passed by less than the error is a doubt, and no fact.
    passed = sorted(
        (own["reached"]["time"], -own["utilisation"], layer, limit)
        for layer, limits in summary["margins"].items()
        for limit, own in limits.items()
        if own and limit != "first" and own["reached"] and own["utilisation"] - own["error"] >= 1
    )
    for time, _, layer, limit in passed[:1]:
        yield time, f"{layer} {_EVENTS[limit]}"
    for name, own in summary["boiling"].items():
        yield from [(own["crisis"]["time"], f"the cooling by {name} burns out")] if own["crisis"] else ()
    if own := summary.get("collapse"):
        yield own["time"], "the body collapses"
    if (removal := summary.get("removal")) and removal["onset"]:
        yield removal["onset"]["time"], "the face begins to recede"
    if removal and removal["burn_through"]:
        yield removal["burn_through"]["time"], "the wall burns through"
    if passed and passed[0][-1] != "melting":
        yield from [(time, f"{layer} melts") for time, _, layer, limit in passed if limit == "melting"][:1]


def _doubts(summary: dict[str, Any], margins: list[tuple[str, str, dict[str, Any]]]) -> Iterator[str]:
    spread = summary.get("spread") or {}
    if any(own.get("highest", 0) is None for own in spread.values()):
        yield "Within the spread of the inputs a solve fails; the warnings say why."
    for layer, limit, own in margins:
        highest = spread.get(f"margins.{layer}.{limit}.utilisation", {}).get("highest") or 0
        if max(own["utilisation"], highest) + own["error"] >= 1:
            cause = "error" if own["utilisation"] + own["error"] >= 1 else "spread of the inputs"
            yield f"The limit of {layer} in {limit} lies within the {cause}."
    for name, share in (summary.get("would_yield") or {}).items():
        yield f"{name} would yield: its stress comes to {_percent(share)} of its yield strength."
    if summary["partial"] or not summary["accuracy"]["met"]:
        yield "The solve did not finish." if summary["partial"] else "The tolerance is not met."
    if any(own["limit"] and own["utilisation"] >= 1 for own in summary.get("edges", ())):
        yield "The stress about an edge passes the strength."
    for name, own in (summary.get("inelastic") or {}).items():
        yield from [f"{name} is left with a lasting strain."] * (own["strain"] > _LASTING)
    for name, own in summary["boiling"].items():
        least = spread.get(f"boiling.{name}.margin", {}).get("lowest")
        yield from [f"The cooling by {name} is close to burn-out."] * (own["margin"] < 1 - CLOSE or (least or 1) < 0)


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
        name = _NAMES.get(limit, f"limit in {limit}")
        opening = "With the inputs as stated" if summary.get("spread") else "At worst"
        worst = f"{opening}, {layer} comes to {_percent(own['utilisation'])} of its {name}."
    if failures := sorted(_failures(summary), key=lambda own: own[0]):
        first, *later = (
            event + f" at t = {show(time, 's', digits=3)}" * any(summary["times"]) for time, event in failures
        )
        return Verdict("fails", f"A limit is passed: {first}", f"Then {', and '.join(later)}. " * bool(later) + worst)
    if doubts := list(_doubts(summary, margins)):
        return Verdict("doubtful", "It may not hold", " ".join([*doubts[:2], worst]))
    if all(limit == "melting" for _, limit, _ in margins):
        return Verdict("unknown", "No verdict on the stress", f"The materials state no strength. {worst}".strip())
    close = max(own["utilisation"] for _, _, own in margins) > CLOSE
    reason = f"{worst} Only the limits that the materials state are checked."
    if bare := [name for name, own in summary["margins"].items() if not (own["tension"] or own["compression"])]:
        reason = f"{worst} The stress in {', '.join(bare)} is not checked against any strength."
        return Verdict("doubtful" if close else "unknown", "It holds, as far as it is checked", reason)
    return Verdict("doubtful" if close else "holds", "It holds, but narrowly" if close else "It holds", reason)

"""The order of warnings. They are plain texts in the summaries, so each kind is known by a phrase of its own; one that
is not listed ranks below the grave ones and above the notes."""

from collections.abc import Iterable

GRAVE = (  # the numbers are wrong or missing, or the body has failed
    "Partial result",
    "second solver disagrees",
    " is improbable",
    "falls below absolute zero",
    "is not met",
    "leave it out and are not safe",
    "Burn-out:",
    "Melting:",
    "may be reached (",
    "passes its strength",
    "passes its toughness",
    "would yield",
    "may or may not reach",
    "leave it open whether",
)
NOTES = (  # how to read a result that is sound
    "Stress is singular (infinite in theory)",
    "Stress is infinite at the body's singular corners",
    "At blunt outside corners",
    "take the mesh's shape as exact",
    "Taken as holes",
    "The melt stays in place",
    "jump at the front of the wave",
    "follows from a heat balance",
    "burns through at t",
    "and reads null",
    "take the lower limits of its two materials",
    "Parts of different temperature touch",
    "criterion for spalling is conservative",
    "times the melting load",
    "rest on the end values",
    "the measured coefficient gives",
    "the boundary-layer laws give",
    "would be pressed shut at its tip",
    "Brightness alone cannot give the sign",
)


def is_note(warning: str) -> bool:
    return any(own in warning for own in NOTES) and not any(own in warning for own in GRAVE)


def ranked(warnings: Iterable[str]) -> list[str]:
    def rank(warning: str) -> int:
        return next((index for index, own in enumerate(GRAVE) if own in warning), len(GRAVE) + is_note(warning))

    return sorted(warnings, key=rank)

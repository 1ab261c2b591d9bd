"""The text of an input file as cards: a keyword, its parameters and its data lines."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from fem.geometry.formats.sources import Sources

_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
_READS_DATA = ("node", "element", "nset", "elset", "surface")
_LARGEST = 2**31


@dataclass
class Card:
    keyword: str  # in lower case, without blanks
    written: str
    options: dict[str, str]
    place: str  # the line, and the file if it is an included one
    lines: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"*{self.written[:40]} ({self.place})"

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise ValueError(f"it needs {name.upper()}=")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        return map(fields, self.lines)


def fields(line: str) -> list[str]:
    """What stands between commas, without quotes and without empty fields at the end."""
    if '"' in line:
        parts, at = [], 0
        while at <= len(line) and (match := _FIELD.match(line, at)):
            parts.append(match[0].strip().replace('"', ""))
            at = match.end() + 1
    else:
        parts = [part.strip() for part in line.split(",")]
    while parts and not parts[-1]:
        parts.pop()
    return parts


def real(word: str) -> float:
    """An empty field is zero."""
    try:
        value = float(word or 0)
    except ValueError:
        try:
            value = float(re.sub(r"(?<=[\d.])[dD]|(?<=[\d.])(?=[-+]\d)", "e", word))
        except ValueError:
            value = math.nan
    if re.fullmatch(r"<\w+>", word):
        raise ValueError(
            f"the parameter {word[:30]} is not evaluated; give the .pes file that Abaqus makes of it, as .inp"
        )
    if not abs(value) < 1e30:
        raise ValueError(f"{word[:30]!r} is not a number; the file is damaged")
    return value


def label(word: str) -> int:
    """The number of a node or an element, or a step between such."""
    value = real(word)
    if value % 1 or not abs(value) < _LARGEST:
        raise ValueError(f"{word[:30]!r} is not a node or element number; the file is damaged")
    return int(value)


def _card(line: str, place: str) -> Card:
    written, *options = fields(line[1:]) or [""]
    pairs = (option.partition("=") for option in options if option)
    named = {"".join(key.split()).lower(): value.strip() for key, _, value in pairs}
    return Card("".join(written.split()).lower(), written, named, place)


def _lines(sources: Sources, text: str, name: str) -> Iterator[Card | str]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in reversed(lines) if line and not line.startswith("**")]
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        # A comma at the end continues a keyword line; some programs leave one there before the data.
        while (
            line.endswith(",") and lines and re.match(r"(?i)[a-z ]+=|(generate|internal|unsorted) *(,|$)", lines[-1][1])
        ):
            line += lines.pop()[1]
        card = _card(line, f"line {number}" + f" of {name}" * bool(name))
        if card.keyword != "include":
            yield card
        if card.keyword == "include" or (card.keyword in _READS_DATA and "input" in card.options):
            with sources.including(card.options.get("input", ""), str(card)) as (included, own):
                yield from _lines(sources, included, own)


def read_cards(sources: Sources, text: str) -> list[Card]:
    cards: list[Card] = []
    for line in _lines(sources, text, ""):
        if isinstance(line, Card):
            cards.append(line)
        elif cards:
            cards[-1].lines.append(line)
    return cards

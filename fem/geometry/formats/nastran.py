"""Nastran bulk data, in small, large or free fields. meshio and Gmsh both ignore a node's coordinate system."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.reading.text import decode
from fem.geometry.formats.abaqus.cards import label, real
from fem.geometry.formats.raw import ABSENT, INCOMPLETE, RawMesh, gather, node_table
from fem.geometry.formats.sources import Sources

# The shape, and the numbers of nodes that it may have.
_ELEMENTS: dict[str, tuple[str, tuple[int, ...]]] = {
    name: kind
    for names, kind in {
        "CBAR CBEAM CROD CTUBE": ("line", (2,)),
        "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3": ("triangle", (3,)),
        "CTRIA6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6 CTRAX6": ("triangle", (3, 6)),
        "CQUAD4 CQUADR CPLSTN4 CPLSTS4 CQUADX4": ("quad", (4,)),
        "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8": ("quad", (4, 8)),
        "CQUAD CQUAD9 CQUADX": ("quad", (4, 8, 9)),
        "CTETRA": ("tetra", (4, 10)),
        "CPYRAM CPYRA": ("pyramid", (5, 13)),
        "CPENTA": ("wedge", (6, 15)),
        "CHEXA": ("hexahedron", (8, 20)),
    }.items()
    for name in names.split()
}
_REFUSED = re.compile(r"=.*|C(HEX|IHEX|TETR|PENT|WEDGE|TRAP|TRIA|QUAD|QDMEM|TRM).*|[EG]R?I?DG|EGRID|CGEN|SEBULK|RINGAX")
_LEFT_OUT = re.compile(r"RB(E|AR).*|RSPLINE|MPC|BGSET|BCTSET|BCTAB.*|BCONECT|CONROD|C(ELAS|BUSH|GAP|WELD|FAST|SHEAR).*")
_NAMES = (
    r'\$HMNAME (?:PROP|COMP) +(\d+) *"([^"\n]+)"',
    r"\$ Femap.{0,40} Property (\d+) : ([^\n]+)",
    r"\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]+)",
)
_MOST_IN_A_RANGE = 20_000_000


@dataclass
class _Card:
    name: str
    fields: list[str]
    place: str

    def __str__(self) -> str:
        return f"{self.name[:8]} ({self.place})"

    def padded(self, count: int) -> list[str]:
        return (self.fields + [""] * count)[:count]


def _split(line: str) -> tuple[str, list[str]]:
    """The first field of a line, and its data fields."""
    if "," in line[:72]:
        head, *fields = (part.strip() for part in line.split(","))
        count = 4 if "*" in head else 8
        if len(fields) == count + 1 and not re.fullmatch(r"[-.\d][-+.\dE]*", fields[-1]):
            fields.pop()  # the mark of a continuation
        return head, fields + [""] * (-len(fields) % count)
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[at : at + width].replace(" ", "") for at in range(8, 72, width)]


def _mark(line: str) -> str:
    """The label at the end of a line, without its sign."""
    field = line.rpartition(",")[2].strip() if "," in line[:72] else line.expandtabs(8)[72:80].strip()
    return field[1:].strip() if re.match(r"[+*]", field) else ""


def _lines(sources: Sources, text: str, name: str) -> Iterator[tuple[str, str]]:
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        line, place = line.partition("$")[0].rstrip(), f"line {number}" + f" of {name}" * bool(name)
        if line.lstrip()[:7].upper() == "INCLUDE":
            while line.count("'") == 1 and (more := next(lines, None)):
                line += more[1].strip()
            with sources.including(line.lstrip()[7:], f"INCLUDE ({place})") as (included, own):
                yield from _lines(sources, included, own)
        elif line:
            yield line.upper(), place


def _cards(sources: Sources, text: str) -> list[_Card]:
    lines = list(_lines(sources, text, ""))
    begins = [at for at, (line, _) in enumerate(lines) if re.match(r"\s*BEGIN\s", line)]
    if begins[1:]:
        raise ValueError(f"{lines[begins[1]][1]}: superelements and modules are not supported; export one flat model")
    cards: list[_Card] = []
    waiting: dict[str, _Card] = {}  # by the label that its next line will have
    mark = ""
    for line, place in lines[begins[0] + 1 if begins else 0 :]:
        if line.lstrip().startswith("ENDDATA"):
            return cards
        head, fields = _split(line)
        if head and head[0] not in "+*":
            cards.append(_Card(head.rstrip("* "), fields, place))
        elif not cards:
            continue
        elif (owner := waiting.get(head[1:].strip(), cards[-1])) is not cards[-1] and mark != head[1:].strip():
            owner.fields += fields  # a labelled continuation may stand anywhere
            waiting |= {_mark(line): owner} if _mark(line) else {}
            continue
        else:
            cards[-1].fields += fields
        mark = _mark(line)
        waiting |= {mark: cards[-1]} if mark else {}
    if begins:
        raise ValueError("it has BEGIN BULK but no ENDDATA; the file is truncated, so export it again")
    return cards


class _Systems:
    """Coordinate systems, each defined by three points in another or by three nodes."""

    def __init__(self, cards: list[_Card], grids: dict[int, tuple[int, list[float]]]) -> None:
        self.grids = grids
        self.defined = {card.fields[0]: (card, 0) for card in cards if re.fullmatch("CORD[12][RCS]", card.name)}
        self.defined |= {card.fields[4]: (card, 4) for card in cards if re.fullmatch("CORD1[RCS]", card.name)}
        self.known: dict[int, tuple[str, Array, Array] | None] = {0: ("R", np.zeros(3), np.eye(3))}

    def _frame(self, number: int) -> tuple[str, Array, Array]:
        if (
            number not in self.known
            and str(number) in self.defined
            and sum(map(bool, self.known.values())) + 50 > len(self.known)
        ):
            self.known[number] = None
            card, at = self.defined[str(number)]
            fields = card.padded(11)
            if card.name[4] == "2":
                given = [(label(fields[1]), list(map(real, fields[at : at + 3]))) for at in (2, 5, 8)]
            else:
                given = [self.grids.get(label(word), (-1, [])) for word in fields[at + 1 : at + 4]]
            origin, on_axis, in_plane = (self.basic(*own) for own in given)
            second = np.cross(on_axis - origin, in_plane - origin)
            axes = np.array([np.cross(second, on_axis - origin), second, on_axis - origin])
            if np.linalg.norm(axes, axis=1).min() > 1e-100:
                self.known[number] = card.name[5], origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
        if (frame := self.known.get(number)) is None:
            raise ValueError(f"the coordinate system {number} is missing or damaged; export the nodes in the basic one")
        return frame

    def basic(self, number: int, point: list[float]) -> Array:
        kind, origin, axes = self._frame(number)
        radius, (first, second) = point[0], np.radians(point[1:])
        if kind == "C":
            point = [radius * np.cos(first), radius * np.sin(first), point[2]]
        elif kind == "S":  # the first angle falls from the z axis
            point = list(
                radius * np.array([np.sin(first) * np.cos(second), np.sin(first) * np.sin(second), np.cos(first)])
            )
        return origin + np.array(point) @ axes


def _element(card: _Card) -> tuple[str, list[int]]:
    shape, counts = _ELEMENTS[card.name]
    if card.name in ("CHEXA", "CPENTA", "CTETRA", "CPYRAM") and any(card.fields[2 + counts[-1] :]):
        raise ValueError(f"it has more than {counts[-1]} nodes; {INCOMPLETE}")
    nodes = [label(word) or ABSENT for word in card.padded(2 + counts[-1])[2:]]
    nodes = nodes[::2] + nodes[1::2] if card.name == "CTRIAX6" else nodes
    return shape, nodes[: next(count for count in counts if set(nodes[count:]) <= {ABSENT})]


def _listed(words: list[str]) -> list[int]:
    members: list[int] = []
    words = list(filter(None, words))
    for before, word in zip(["", *words], words):
        if before == "THRU" and members and len(members) + label(word) - members[-1] < _MOST_IN_A_RANGE:
            members += range(members[-1] + 1, label(word) + 1)
        elif before == "THRU":
            raise ValueError("a range has no start, or is too long; list the set's members")
        elif word != "THRU":
            members.append(label(word))
    return members


def read_nastran(data: bytes, sources: Sources) -> RawMesh:
    text = decode(data)
    cards = _cards(sources, text)
    names = {number: name.strip() for pattern in _NAMES[::-1] for number, name in re.findall(pattern, text)}
    usual = next((card.fields[1] for card in cards if card.name == "GRDSET"), "")
    grids, node_sets = {}, {}
    elements: dict[int, tuple[str, list[int]]] = {}
    groups: dict[str, list[int]] = {}
    for card in cards:
        try:
            if card.name == "GRID":
                number, system, *point = card.padded(5)
                grids[label(number)] = label(system or usual), list(map(real, point))
            elif card.name in _ELEMENTS:
                number, tag = card.fields[0], str(label(card.fields[1]))
                if label(number) in elements and elements[label(number)] != _element(card):
                    raise ValueError(f"element {number} is defined twice; give each element its own number")
                elements[label(number)] = _element(card)
                groups.setdefault(names.get(tag, tag), []).append(label(number))
            elif card.name == "SET3" and card.fields[1] == "ELEM":
                groups[f"set {card.fields[0]}"] = _listed(card.fields[2:])
            elif card.name == "SET3" and card.fields[1] == "GRID":
                node_sets[f"set {card.fields[0]}"] = np.array(_listed(card.fields[2:]), int)
            elif _REFUSED.fullmatch(card.name):
                raise ValueError("this card makes geometry, and is not supported; export the mesh from a preprocessor")
        except ValueError as error:
            raise ValueError(f"{card}: {error}") from None
    systems = _Systems(cards, grids)
    nodes = {number: list(systems.basic(*own)) if own[0] else own[1] for number, own in grids.items()}
    raw = RawMesh(*node_table(nodes), gather(elements, groups, "exodus"), node_sets)
    raw.aliases = {(dimension, tag): name for tag, name in names.items() for dimension in (1, 2, 3)}
    if left_out := {card.name: str(card) for card in reversed(cards) if _LEFT_OUT.fullmatch(card.name)}:
        raw.notes.append(
            f"The mesh file's {', '.join(left_out.values())} had no effect: parts are joined only where they "
            "share nodes."
        )
    return raw

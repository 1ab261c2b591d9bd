"""The cards that make elements, sets and surfaces."""

import re
from collections import Counter

from fem.geometry.formats.abaqus.cards import Card, label
from fem.geometry.formats.abaqus.scope import STRIDE, Scope, element_and_side, side_of
from fem.geometry.formats.orders import SIDES
from fem.geometry.formats.raw import ABSENT, INCOMPLETE, dimension_of

WHOLE = 7  # the side that stands for a shell element itself
_SOLID = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"}
_FLAT = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SHELLS = r"S|DS|M3D|SFM3D|STRI|R3D"
_FAMILIES = (
    (r"(?:D?CC?|AC|F|Q|EMC)3D(\d+)", _SOLID | dict.fromkeys((8, 20, 27), "hexahedron")),
    (r"SC(\d)|CSS(\d)", {6: "wedge", 8: "hexahedron"}),
    (rf"(?:CPS|CPEG?|D?CC?G?AX(?!A)|DCC?2D|AC2D|ACAX|{_SHELLS})(\d)", _FLAT),
    (r"(?:T[23]D|DCC?1D|R2D|RAX)(\d)", {2: "line", 3: "line"}),
)
_BEAMS = {"1": 2, "2": 3}
_POINTS = ("MASS", "ROTARYI", "HEATCAP", "DCOUP3D", "DCOUP2D")


def _kind(name: str) -> tuple[str, int]:
    if name in _POINTS:
        return "point", 1
    if beam := re.match(r"B[23]([12])", name):
        return "line", _BEAMS[beam[1]]
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and (count := int(match[match.lastindex or 1][:3])) in shapes:
            return shapes[count], count
    raise ValueError(f"the element type {name[:20]!r} is not supported; use plane, axisymmetric or solid elements")


def read_elements(scope: Scope, card: Card) -> None:
    name = card.option("type").upper()
    shape, count = _kind(name)
    numbers: list[int] = []
    row: list[str] = []
    for line, more in zip(card.lines, card.rows()):
        row += more if more[1:] or not more else more[0].split()
        if len(row) <= count:
            if line.endswith(",") or count > 8:
                continue
            raise ValueError(
                f"the row of {''.join(row[:1])[:20]} lacks some of a {name[:20]}'s {count} nodes, or "
                f"the row before has too many; {INCOMPLETE}"
            )
        nodes = [scope.members("node", word)[0] if "." in word else label(word) for word in row[1 : count + 1]]
        if shape == "line" and count == 3:
            nodes = [nodes[0], nodes[2], nodes[1]]
        numbers.append(label(row[0]))
        if numbers[-1] in scope.elements and set(scope.elements[numbers[-1]][1]) != set(nodes):
            raise ValueError(f"element {numbers[-1]} is defined twice; give each element its own number")
        if min(numbers[-1], *nodes) < 0:
            raise ValueError("a node or element number is negative; the file is damaged")
        scope.elements[numbers[-1]] = shape, tuple(node if node or 0 in scope.nodes else ABSENT for node in nodes)
        scope.types[numbers[-1]], row = name, []
    if row:
        raise ValueError("it ends in the middle of a row; the file is truncated or damaged")
    scope.add("elset", card.options.get("elset"), numbers)


def generate_elements(scope: Scope, card: Card) -> None:
    for row in card.rows():
        master, *steps = (label(word) for word in (row + [""] * 10)[:10])
        if master not in scope.elements:
            raise ValueError(f"element {master} is used but never defined")
        made = [(master, 0)]
        for at in 0, 3, 6:  # along a row, from row to row, from layer to layer
            count, node_step, step = (value or 1 for value in steps[at : at + 3])
            scope.budget.spend(2 * len(made) * count)
            made = [(number + n * step, shift + n * node_step) for n in range(count) for number, shift in made]
        shape, nodes = scope.elements[master]
        for number, shift in made[1:]:
            if number in scope.elements or number < 0:
                raise ValueError(f"element {number} is defined twice; give each element its own number")
            scope.elements[number] = shape, tuple(node if node == ABSENT else node + shift for node in nodes)
            scope.types[number] = scope.types[master]
        scope.add("elset", card.options.get("elset"), [number for number, _ in made])


def read_set(scope: Scope, card: Card) -> None:
    kind, start, instance = card.keyword, scope.offset(card), card.options.get("instance", "")
    members: list[int] = []
    if unknown := card.options.keys() - {"nset", "elset", "instance", "generate", "internal", "unsorted", "input"}:
        raise ValueError(f"the parameter {min(unknown)[:30].upper()} is not supported; list the members instead")
    if kind == "nset" and "elset" in card.options:
        for element in scope.members("elset", card.option("elset"), instance):
            members += scope.elements.get(element, ("", ()))[1]
    for row in filter(None, card.rows()):
        if "generate" in card.options:
            first, last, step = (label(word) for word in [*row, "", ""][:3])
            if step < 0 or last < first:
                raise ValueError("a generated set needs first, last and a positive step")
            scope.budget.spend((last - first) // (step or 1) // 10)
            members += range(start + first, start + last + 1, step or 1)
        else:
            for word in filter(None, row):
                words = word.split() if re.fullmatch(r"[\d\s]+", word) else [word]
                members += (member for own in words for member in scope.members(kind, own, instance))
    scope.add(kind, card.option(kind), members, "internal" in card.options)


def side_nodes(scope: Scope, member: int) -> tuple[int, ...]:
    """The vertices of one side of an element."""
    element, side = element_and_side(member)
    shape, nodes = scope.elements[element]
    if side == WHOLE:
        return nodes[: {"line": 2, "triangle": 3, "quad": 4}[shape]]
    return tuple(nodes[int(corner)] for corner in SIDES[shape].split()[side])


def _side(scope: Scope, element: int, word: str) -> int:
    shape = scope.elements[element][0]
    if word in ("SPOS", "SNEG", "SP", "SN", "") and dimension_of(shape) in (1, 2):
        return side_of(element, WHOLE)
    match = re.fullmatch(r"([SE])([1-6])", word)
    side = int(match[2]) - 1 if match else 9
    if match and match[1] == "S" and re.match(rf"({_SHELLS})\d", scope.types[element]):
        side = side - 2 if side >= 2 else WHOLE  # CalculiX counts a shell's two faces before its edges
    if side != WHOLE and side >= len(SIDES.get(shape, "").split()):
        raise ValueError(f"element {element % STRIDE} has no side {word[:10]!r}; name one such as S1")
    return side_of(element, side)


def _free_sides(scope: Scope, elements: list[int]) -> list[int]:
    """The sides of these elements that lie on the outside of the model."""

    def sides(element: int) -> list[int]:
        return [side_of(element, side) for side in range(len(SIDES.get(scope.elements[element][0], "").split()))]

    scope.budget.spend(len(scope.elements) // 10)
    uses = Counter(frozenset(side_nodes(scope, side)) for element in scope.elements for side in sides(element))
    return [side for element in elements for side in sides(element) if uses[frozenset(side_nodes(scope, side))] == 1]


def read_surface(scope: Scope, card: Card) -> None:
    name, kind = card.option("name"), card.options.get("type", "element").lower()
    hidden, rows = "internal" in card.options, list(filter(None, card.rows()))
    if "combine" in card.options and card.options["combine"].lower() in ("", "union"):
        scope.add("surface", name, [side for row in rows for own in row for side in scope.members("surface", own)])
    elif kind not in ("element", "node") or card.options.keys() & {"combine", "crop"}:
        scope.add("surface", name, []).fault = f"{card} is not made of sides of elements; define it by its elements"
    elif kind == "node":
        scope.add("node surface", name, [node for row in rows for node in scope.members("nset", row[0])], hidden)
    else:
        surface, loose = scope.add("surface", name, [], hidden), []
        for row in rows:
            elements = [element for element in scope.members("elset", row[0]) if element in scope.elements]
            if row[1:]:
                surface.members += [_side(scope, element, row[1].upper()) for element in elements]
            else:
                loose += elements
        surface.members += _free_sides(scope, loose) if loose else []

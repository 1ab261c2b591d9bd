"""Lays a coating on faces of a 2D mesh: one row of cells, of the same thickness along every normal."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, make_cells, scramble, unit

_SHARPEST_MITRE = np.radians(100)  # round a sharper edge the coating is an arc, or it would run out into a long point
_FAN_STEP = np.radians(30)
_FLUSH = np.radians(60)  # an end follows the next face, if that leans less than this from the normal
_LEVEL = 0.02  # of the thickness: a wall's vertex that is this near to the surface is on it
_STRAIGHT = np.radians(10)


@dataclass(frozen=True)
class Edge:
    """A facet of the outline, with the body on its left."""

    start: int
    end: int
    points: Array  # its Lagrange nodes
    tangents: Array  # at those, of unit length

    @property
    def key(self) -> int:
        return (self.start + self.end) % 2**64

    @property
    def normals(self) -> Array:
        return self.tangents[:, ::-1] * [1, -1]


@dataclass(frozen=True)
class Coat:
    blocks: list[Cells]
    covered: Array  # the facets that it lies on
    heirs: list[tuple[int, int]]  # (an old facet, a new one that takes on its names)


def _line_order(degree: int) -> Array:
    return np.argsort(lagrange.nodes("line", degree)[:, 0])


def outline_edges(blocks: list[Cells], outline: Array) -> list[Edge]:
    degree = max(2, *(block.degree for block in blocks))
    places = lagrange.nodes("line", degree)[_line_order(degree)]
    edges = []
    for block in blocks:
        outer = np.isin(block.facet_keys(), outline)
        for number in range(outer.shape[1]):
            facets = block.facets(outer[:, number], number)
            normals = block.unit_normals(outer[:, number], number, places)
            for keys, points, tangents in zip(
                facets.vertices.tolist(), facets.at(places), normals[..., ::-1] * [-1, 1]
            ):
                way = 1 if (points[1] - points[0]) @ tangents[0] > 0 else -1
                edges.append(Edge(keys[::way][0], keys[::way][1], points[::way], tangents[::way]))
    return edges


def _turn(before: Array, after: Array) -> float:
    """Positive at an outside corner."""
    return float(np.arctan2(before[0] * after[1] - before[1] * after[0], before @ after))


def _near(point: Array) -> str:
    return f"near ({point[0]:.6g}, {point[1]:.6g}) m"


def _key(vertex: int, salt: int) -> int:
    return int(scramble(np.array([vertex], np.uint64) ^ scramble(np.array([~salt])))[0])


class _Layer:
    def __init__(self, edges: list[Edge], chosen: Array, thickness: float, salt: int) -> None:
        self.thickness, self.salt = thickness, 64 * salt
        self.leaving, self.arriving = {edge.start: edge for edge in edges}, {edge.end: edge for edge in edges}
        self.keys = set(chosen.tolist())
        self.edges = [edge for edge in edges if edge.key in self.keys]
        for edge in self.edges:
            if self.leaving[edge.start] is not edge or self.arriving[edge.end] is not edge:
                raise ValueError(f"two parts of the body meet in a point {_near(edge.points[0])}; join or part them")
        # For each edge's start and end: the outer vertex's key, and its offset from the inner one.
        self.outer: dict[tuple[int, int], tuple[int, Array]] = {}
        self.fans: list[tuple[list[int], Array]] = []
        self.heirs: list[tuple[int, int]] = []
        self.walls: list[int] = []  # the facets against which it ends

    def _end(self, edge: Edge, side: int, other: Edge) -> None:
        """Where the coating stops. `side` is 0 at the edge's start and -1 at its end."""
        vertex, normal = (edge.start, edge.end)[side], edge.normals[side]
        onward = other.tangents[-1 - side] * (1 if side == 0 else -1)  # the next face, carried on past the corner
        offset, key = self.thickness * normal, _key(vertex, self.salt)
        if onward @ normal > np.cos(_FLUSH):
            offset = self.thickness * onward / (onward @ normal)
            self.heirs.append((other.key, (vertex + key) % 2**64))
        elif onward @ normal < -np.cos(_FLUSH):
            key, offset = (other.start, other.end)[side], other.points[side] - edge.points[side]
            if abs(offset @ normal - self.thickness) > _LEVEL * self.thickness:
                raise ValueError(
                    f"it ends against a step that is lower than itself, {_near(edge.points[side])}; list the thicker "
                    "coating first, or put the step's faces in `on` too"
                )
            self.walls.append(other.key)
        if edge.points[side, 0] == 0 and not other.points[:, 0].any():
            offset[0] *= abs(offset[0]) > 1e-9 * self.thickness  # it stays on an axis
        self.outer[edge.key, side] = key, offset

    def _corner(self, before: Edge, after: Edge) -> None:
        first, second = before.normals[-1], after.normals[0]
        turn = _turn(first, second)
        turn += 2 * np.pi * (turn < 1e-3 - np.pi)  # a cusp
        if turn <= _SHARPEST_MITRE:
            mitre = _key(after.start, self.salt), self.thickness * (first + second) / (1 + first @ second)
            self.outer[before.key, -1] = self.outer[after.key, 0] = mitre
            return
        count = int(np.ceil(turn / _FAN_STEP))
        keys = [_key(after.start, self.salt + step) for step in range(count + 1)]
        self.outer[before.key, -1], self.outer[after.key, 0] = (
            (keys[0], self.thickness * first),
            (keys[-1], self.thickness * second),
        )
        shares = lagrange.nodes("triangle", len(after.points) - 1)
        for step in range(count):
            angles = np.arctan2(first[1], first[0]) + turn / count * (step + np.array([0, 1]))
            ends = np.column_stack([np.cos(angles), np.sin(angles)])
            flat, reach = shares @ ends, shares.sum(axis=1, keepdims=True)
            points = flat + (unit(flat) * reach - flat) * reach  # straight along the radii, round at the rim
            self.fans.append(([after.start, keys[step], keys[step + 1]], after.points[0] + self.thickness * points))
            self.heirs.append(((before if 2 * step < count else after).key, (keys[step] + keys[step + 1]) % 2**64))

    def _ease(self, edge: Edge, side: int) -> None:
        """A vertex that slides towards its neighbours, as at an inside corner, pushes them on before it."""
        inward = edge.tangents[side] * (1 if side == 0 else -1)
        slide, run, reach = float(self.outer[edge.key, side][1] @ inward), [], 0.0
        while (reach := reach + float(np.linalg.norm(edge.points[-1] - edge.points[0]))) < 3 * slide:
            other = self.leaving[edge.end] if side == 0 else self.arriving[edge.start]
            if other.key not in self.keys or abs(_turn(edge.normals[-1 - side], other.normals[side])) > _STRAIGHT:
                break
            run.append((edge, other, reach))
            edge = other
        for edge, other, distance in run:
            key, offset = self.outer[other.key, side]
            push = slide * (1 - distance / reach) * other.tangents[side] * (1 if side == 0 else -1)
            self.outer[other.key, side] = self.outer[edge.key, -1 - side] = key, offset + push

    def lay(self) -> Coat:
        for edge in self.edges:
            if self.arriving[edge.start].key not in self.keys:
                self._end(edge, 0, self.arriving[edge.start])
            if self.leaving[edge.end].key in self.keys:
                self._corner(edge, self.leaving[edge.end])
            else:
                self._end(edge, -1, self.leaving[edge.end])
        sliding = [
            (edge, side)
            for edge in self.edges
            for side in (0, -1)
            if self.outer[edge.key, side][1] @ edge.tangents[side] * (1 if side == 0 else -1) > 0.1 * self.thickness
        ]
        for edge, side in sliding:
            self._ease(edge, side)
        degree = len(self.edges[0].points) - 1
        along, across = lagrange.nodes("quad", degree).T
        shares = lagrange.nodes("line", degree)[_line_order(degree)]
        column = np.abs(along[:, None] - shares.T).argmin(axis=1)
        keys, geometry = [], []
        for edge in self.edges:
            (start, first), (end, last) = self.outer[edge.key, 0], self.outer[edge.key, -1]
            offsets = self.thickness * edge.normals
            offsets = offsets + (1 - shares) * (first - offsets[0]) + shares * (last - offsets[-1])
            offsets[[0, -1]] = first, last
            keys.append([edge.start, start, edge.end, end])
            geometry.append(edge.points[column] + across[:, None] * offsets[column])
            self.heirs.append((edge.key, (start + end) % 2**64))
        blocks = [make_cells("quad", np.array(keys, np.uint64), np.array(geometry), degree)]
        if self.fans:
            corners = lagrange.nodes("triangle", 1) @ [1, 2]
            vertices = np.array([own for own, _ in self.fans], np.uint64)[:, np.rint(corners).astype(int)]
            blocks.append(make_cells("triangle", vertices, np.array([own for _, own in self.fans]), degree))
        return Coat(blocks, np.array([*self.keys, *self.walls], np.uint64), self.heirs)


def notches(blocks: list[Cells], outline: Array, faces: Array, thickness: float) -> list[tuple[Edge, float]]:
    """The facets of walls against which a coating ends, where they need a vertex at its surface: so far along them."""
    edges, chosen, found = outline_edges(blocks, outline), set(faces.tolist()), []
    meeting = {0: {edge.end: edge for edge in edges}, -1: {edge.start: edge for edge in edges}}
    for edge, side in product((edge for edge in edges if edge.key in chosen), (0, -1)):
        wall = meeting[side][(edge.start, edge.end)[side]]
        if wall.key not in chosen and wall.tangents[-1 - side] @ edge.normals[side] * (1 + 2 * side) < -np.cos(_FLUSH):
            shares = np.linspace(0, 1, 201)[:, None]
            degree = len(wall.points) - 1
            points = lagrange.values("line", degree, shares)[:, _line_order(degree)] @ wall.points[:: -1 - 2 * side]
            heights = np.maximum.accumulate((points - points[0]) @ edge.normals[side])
            if heights[-1] > (1 + _LEVEL) * thickness:
                share = float(np.interp(thickness, heights, shares[:, 0]))
                found.append((wall, share if side else 1 - share))
    return found


def notched(blocks: list[Cells], wall: Edge, share: float) -> tuple[list[Cells], list[tuple[int, int]]]:
    """The cell behind a wall becomes a fan of triangles about a new vertex. Also the heirs of the wall."""
    index = next(index for index, block in enumerate(blocks) if (block.facet_keys() == wall.key).any())
    behind = (blocks[index].facet_keys() == wall.key).any(axis=1)
    cell, new = blocks[index][behind], _key(wall.key, 0)
    corners = dict(zip(cell.vertices[0].tolist(), lagrange.nodes(cell.shape, 1)))
    corners[new] = corners[wall.start] + share * (corners[wall.end] - corners[wall.start])
    sides = [cell.facets(np.arange(1), number).vertices[0].tolist() for number in range(cell.labels.shape[1])]
    fan = [[new, *side] for side in sides if set(side) != {wall.start, wall.end}]
    weights = lagrange.values("triangle", 1, lagrange.nodes("triangle", cell.degree))
    geometry = np.concatenate([cell.at(weights @ [corners[key] for key in own]) for own in fan])
    pieces = make_cells("triangle", np.array(fan, np.uint64), geometry, cell.degree)
    pieces = replace(pieces, regions=cell.regions.repeat(len(fan)))
    rest = [*blocks[:index], blocks[index][~behind], *blocks[index + 1 :], pieces]
    return list(filter(len, rest)), [(wall.key, (end + new) % 2**64) for end in (wall.start, wall.end)]


def lay_coating(blocks: list[Cells], outline: Array, faces: Array, thickness: float, number: int) -> Coat:
    """Raises ValueError with the cause and the mend. `number` tells one coating from another."""
    coat = _Layer(outline_edges(blocks, outline), faces, thickness, number + 1).lay()
    rows = coat.blocks[0]
    if (folded := (rows.soundness() < 1e-3) | (rows.orientation > 0)).any():
        raise ValueError(
            f"it is too thick for the inside corner or the tight bend {_near(rows.centres[folded.argmax()])}; round "
            "the corner, or draw the coating"
        )
    return coat

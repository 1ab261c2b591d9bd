"""The layered shapes, as a grid of distance along the top face against depth. A plate is a strip one cell wide."""

from typing import Any

import numpy as np
from skfem import MeshQuad

from fem._types import Array
from fem.case.schema import Case
from fem.case.values import value_at
from fem.reference.body import Body
from fem.reference.loads import Places, formulas_of, heater_face
from fem.reference.spacing import Wish, graded, merged, smooth_wishes, switches

_GROWTH = 0.75  # of a cell, as a share of its distance from the nearest feature
_CORNER = 0.1  # of the nearest length: the size of the cells where stress or flux is singular
# At the start, at the end, at no depth and at full depth.
_SIDES = {"tube": ("start", "end", "inner", "outer"), "disc": ("axis", "side", "top", "bottom")}


class Grid:
    def __init__(self, case: Case, age: float) -> None:
        """`age` is that of the youngest front that a frame shows."""
        self.case, body, total = case, case.body, case.depths[-1]
        self.sides = _SIDES.get(body.shape, ("left", "right", "top", "bottom"))
        half = getattr(body, "width", total) / 2
        self.stations = np.array([0, body.radius] if body.shape == "disc" else [-half, half])
        self.contour, self.mitres = np.array([self.stations, [0, 0]]), np.array([[0, 0], [-1, -1]])
        if body.shape == "tube":  # layers keep their thickness along each normal, and the ends are cut square
            self.contour = np.transpose(body.bore)
            steps = np.diff(self.contour)
            self.stations = np.append(0, np.cumsum(np.hypot(*steps)))
            normals = np.array([steps[1], -steps[0]]) * np.sign(steps[1]) / np.hypot(*steps)
            bends = (normals[:, 1:] + normals[:, :-1]) / (1 + (normals[:, 1:] * normals[:, :-1]).sum(axis=0))
            self.mitres = np.column_stack([[1 / normals[0, 0], 0], bends, [1 / normals[0, -1], 0]])
        self.heaters = [heat for heat in case.heats if heat.type == "heater"]
        self.breaks: list[list[float]] = [[*self.stations], [*case.depths]]
        self.wishes: list[list[Wish]] = [[], []]
        self._follow_layers(age)
        for load in (*case.heats, *case.pressures):
            self._follow(load)

    def place(self, along: Any, depth: Any) -> Array:
        return np.array([np.interp(along, self.stations, own) for own in self.contour]) + np.array(
            [depth * np.interp(along, self.stations, own) for own in self.mitres]
        )

    def _follow_layers(self, age: float) -> None:
        case, skins = self.case, []
        for layer, part, upper, lower in zip(case.layers, case.parts, case.depths, case.depths[1:]):
            own, temperatures = part.material, np.array([300.0, 700.0, 1500.0])
            capacity = value_at(own.density, temperatures) * value_at(own.specific_heat, temperatures)
            skins.append(float(np.sqrt(np.min(value_at(own.conductivity, temperatures) / capacity) * age)))
            corner = layer.thickness * (0.25 if case.body.shape == "plate" else _CORNER)
            self.wishes[1] += [(upper, min(skins[-1] / 2, corner)), (lower, min(skins[-1] / 2, corner))]
        self.skin, thinnest = min(skins), min(layer.thickness for layer in case.layers)
        ends = self.stations[case.body.shape == "disc" :]
        self.wishes[0] += [(end, min(self.skin / 2, 2 * _CORNER * thinnest)) for end in ends[[0, -1]]]
        self.wishes[0] += [(bend, case.depths[-1] / 4) for bend in ends[1:-1]]
        for heater in self.heaters:
            size, level = (
                min(self.skin, heater.diameter) * _CORNER,
                heater.depth if "top" in heater.on else case.depths[-1],
            )
            for axis, place in (1, level), *((0, (*heater.at, 0)[0] + side * heater.diameter / 2) for side in (-1, 1)):
                self.breaks[axis].append(place)
                self.wishes[axis].append((place, min(size, 2 * _CORNER * thinnest) if heater.depth else size))

    def _follow(self, load: Any) -> None:
        """Along each side of the grid and across its middle, at a few times."""
        ranges = self.stations[[0, -1]], np.array([0, self.case.depths[-1]])
        kind, tube = getattr(load, "type", ""), self.case.body.shape == "tube"
        if getattr(load, "absorption_depth", 0):
            self.wishes[1] += [(depth, load.absorption_depth / 2) for depth in ranges[1]]
        if getattr(load, "path", ()) or (kind in ("burner", "beam") and not tube):
            size = min(load.width / 2, getattr(load, "nozzle_radius", np.inf) / 3)
            ends = [*ranges[0]] if tube else [row[1] for row in load.path] or [(*load.at, 0)[0]]
            self.wishes[0] += [(own, size) for own in np.arange(min(ends), max(ends) + size / 2, size)]
            self.wishes[1] += [(depth, size) for depth in ranges[1]]
        if kind not in ("jet", "burner") and not any(own.variables - {"t"} for own in formulas_of(load)):
            return
        for axis, (start, end) in enumerate(ranges):
            for other in np.linspace(ranges[1 - axis][0], ranges[1 - axis][1], 3):
                self._follow_line(load, axis, other, start, end)

    def _follow_line(self, load: Any, axis: int, other: float, start: float, end: float) -> None:
        def line(at: Array) -> Places:
            return Places(self.case, self.place(*(at, other + 0 * at)[:: 1 - 2 * axis]))

        def profile(at: Array) -> Array:
            values = [line(at).value(own, times) + 0 * times for own in formulas_of(load)]
            return (
                np.exp(-load.decay * line(at).distance(load) ** 2)
                if hasattr(load, "decay")
                else np.vstack([own / (np.abs(own).max() or 1) for own in values])
            )

        times = np.linspace(0, self.case.times[-1], 9)[1:, None] * (1 - 1e-9)
        found = (switches(own, lambda at: line(at).variables(times[-1]), start, end) for own in formulas_of(load))
        jumps = np.concatenate([[], *found])
        wishes = [(jump, min(self.skin, end - start) * _CORNER) for jump in jumps] + smooth_wishes(
            profile, start, end, jumps
        )
        self.breaks[axis] += list(jumps)
        self.wishes[axis] += wishes
        self.wishes[1 - axis] += [(other, min(size for _, size in wishes))] if wishes else []

    def body(self, level: int, cut: bool) -> Body:
        """If `cut`, the layers share no nodes across a contact resistance."""
        case = self.case
        along, depths = (
            graded(merged(own, min(own[:2]), end), wishes, _GROWTH, level)
            for own, wishes, end in zip(self.breaks, self.wishes, (self.stations[-1], case.depths[-1]))
        )
        along = self.stations if case.body.shape == "plate" else along
        joints = [(case.depths[at + 1], own.contact_resistance) for at, own in enumerate(case.layers)]
        joints = [(depths[np.abs(depths - depth).argmin()], own) for depth, own in joints if own and cut]
        depths = np.sort([*depths, *(depth for depth, _ in joints)])
        chart = np.array(np.meshgrid(along, depths, indexing="ij")).reshape(2, -1)
        numbers = np.arange(chart.shape[1]).reshape(len(along), -1)
        cells = np.array([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]]).reshape(4, -1)
        centres, kept = chart[:, cells].mean(axis=1), np.ptp(chart[1, cells], axis=0) > 0
        for heater in self.heaters:
            kept &= (np.abs(centres[0] - (*heater.at, 0)[0]) > heater.diameter / 2) | (centres[1] > heater.depth)
        used, cells = np.unique(cells[:, kept], return_inverse=True)
        chart, regions = chart[:, used], np.searchsorted(case.depths, centres[1, kept]) - 1
        mesh = MeshQuad(self.place(*chart), cells.reshape(4, -1))
        outer = mesh.boundary_facets()
        (middle, depth), flat = (
            chart[:, mesh.facets[:, outer]].mean(axis=1),
            np.ptp(chart[1, mesh.facets[:, outer]], axis=0) == 0,
        )
        masks = dict(zip(self.sides, (middle == along[0], middle == along[-1], depth == 0, depth == depths[-1])))
        masks.setdefault("side", masks[self.sides[0]] | masks[self.sides[1]])
        below = centres[1, kept][mesh.f2t[0, outer]] > depth
        contacts = tuple(
            (outer[flat & (depth == own) & ~below], outer[flat & (depth == own) & below], resistance)
            for own, resistance in joints
        )
        for heater in self.heaters:
            under = np.abs(middle - (*heater.at, 0)[0]) <= heater.diameter / 2 * (1 + 1e-9)
            floor = flat & below & np.isclose(depth, heater.depth, rtol=1e-9, atol=0)
            hole = floor | (~flat & (depth < heater.depth) & ~masks[self.sides[0]])
            masks[heater_face(heater)] = under & (hole if heater.depth else masks[heater.on[0]])
            if heater.depth:
                floors = outer[under & floor]
                contacts = tuple((upper, np.setdiff1d(lower, floors), own) for upper, lower, own in contacts)
        return Body(
            mesh, regions, {name: outer[mask] for name, mask in masks.items()}, case.body.coordinates == "rz", contacts
        )

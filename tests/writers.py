"""Writes a mesh of bricks in the formats that neither Gmsh nor meshio writes with its groups, by their manuals."""

from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

SIDES = [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]]  # as Exodus counts them


def exodus(path, points, regions, faces):
    """`regions` has the bricks of each name, and `faces` the nodes; both count nodes from 0."""
    cells = np.concatenate(list(regions.values()))
    with netcdf_file(path, "w") as file:

        def put(name, values, kind="i"):
            values = np.asarray(values)
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", size)
            variable = file.createVariable(name, kind, [f"{name}{axis}" for axis in range(values.ndim)])
            variable[:] = values
            return variable

        put("coord", points.T, "d")
        for kind, names in ("eb", regions), ("ss", faces):
            put(f"{kind}_prop1", 10 * np.arange(1, len(names) + 1))
            put(f"{kind}_names", np.array(list(names), "S33").view("S1").reshape(-1, 33), "c")
        for number, own in enumerate(regions.values(), 1):
            put(f"connect{number}", own + 1).elem_type = "HEX8"
        for number, nodes in enumerate(faces.values(), 1):
            element, side = np.nonzero(np.isin(cells[:, SIDES], nodes).all(axis=2))
            put(f"elem_ss{number}", element + 1)
            put(f"side_ss{number}", side + 1)


def ansys(path, points, regions, faces):
    def integers(values, width=9):
        return "".join(f"{value:{width}d}" for value in values)

    lines = ["/PREP7", "ET,1,185", f"NBLOCK,6,SOLID,{len(points)},{len(points)}", "(3i9,6e21.13e3)"]
    lines += [integers([n, 0, 0]) + "".join(f"{x:21.13E}" for x in point) for n, point in enumerate(points, 1)]
    lines += ["N,R5.3,LOC,-1,", "EBLOCK,19,SOLID", "(19i9)"]
    cells = [(name, cell) for name, own in regions.items() for cell in own]
    lines += [integers([1, 1, 1, 1, 0, 0, 0, 0, 8, 0, n, *cell + 1]) for n, (_, cell) in enumerate(cells, 1)] + ["-1"]
    groups = [(name, "ELEM", [n for n, own in enumerate(cells, 1) if own[0] == name]) for name in regions]
    for name, kind, members in groups + [(name, "NODE", own + 1) for name, own in faces.items()]:
        lines += [f"CMBLOCK,{name.upper()},{kind},{len(members)}", "(8i10)"]
        lines += [integers(members[start : start + 8], 10) for start in range(0, len(members), 8)]
    Path(path).write_text("\n".join([*lines, "EN,R5.5,ATTR,-1,", "FINISH"]))


def fluent(path, points, regions, faces):
    sides, start = {}, 1
    lines = [
        '(0 "Mesh")',
        "(2 3)",
        f"(10 (1 1 {len(points):x} 1 3)(",
        *(" ".join(map(str, own)) for own in points),
        "))",
    ]
    for zone, (name, own) in enumerate(regions.items(), 2):
        lines += [f"(12 ({zone:x} {start:x} {start + len(own) - 1:x} 1 4))", f"(45 ({zone} solid {name})())"]
        for number, cell in enumerate(own, start):
            for side in cell[SIDES]:
                sides.setdefault(frozenset(side), list(side + 1)).append(number)
        start += len(own)
    zones, start = {}, 1
    for nodes, row in sides.items():
        name = next((name for name, own in faces.items() if nodes <= set(own)), "wall" if len(row) == 5 else "inner")
        zones.setdefault(name, []).append([*row, 0][:6])
    for zone, (name, rows) in enumerate(zones.items(), 10):
        lines += [f"(13 ({zone:x} {start:x} {start + len(rows) - 1:x} {2 if name == 'inner' else 3} 4)("]
        lines += [*(" ".join(f"{value:x}" for value in row) for row in rows), "))", f"(45 ({zone} wall {name})())"]
        start += len(rows)
    Path(path).write_text("\n".join(lines))


def nastran(path, points, regions, faces):
    """Nodes in large fields, and cells in small ones that run on to a second line."""
    lines = ["SOL 153", "CEND", "BEGIN BULK"]
    for number, (x, y, z) in enumerate(points, 1):
        lines += [f"GRID*   {number:16d}{'':16}{x:16.8E}{y:16.8E}", f"*       {z:16.8E}"]
    cells = [(pid, cell + 1) for pid, own in enumerate(regions.values(), 1) for cell in own]
    for number, (pid, cell) in enumerate(cells, 1):
        lines += [
            "CHEXA   " + "".join(f"{value:8d}" for value in (number, pid, *cell[:6])),
            f"{cell[6]:16d}{cell[7]:8d}",
        ]
    Path(path).write_text("\n".join([*lines, "ENDDATA"]))

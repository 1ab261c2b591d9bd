"""HOLES with CalculiX: three heated blind holes in a tuff-on-steel block (C3D10, netgen mesh).

Usage: python calculix_holes.py [h_hole h_probe h_max grading steps richardson]
h_probe is the mesh size at the three u_z points near the holes.
ccx integrates heat conduction by backward Euler only; frame n takes ceil(steps / n) increments.
richardson = 1 repeats the heat run with half the increment and extrapolates the temperatures.
A last run solves the ten frames as linear static steps. Prints one JSON object (SI).
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from math import pi

import numpy as np
from netgen.meshing import MeshingParameters
from netgen.occ import Box, Cylinder, Glue, OCCGeometry, Z

settings = [json.loads(a) for a in sys.argv[1:]] or [0.006, 0.0007, 0.06, 0.5, 2, 1]
h_hole, h_probe, h_max, grading, steps, richardson = settings
R, DEPTH, FRAME, T0 = 0.003, 0.012, 6.0, 293.15
AREA = 2 * pi * R * DEPTH + pi * R * R
UZ_POINTS = [(0.01, 0, 0), (0, 0.006, 0), (0.02, 0.006, 0), (0.04, 0, 0)]
T_POINTS = [(0, 0.006, 0), (0.003, 0, -0.006)]
MATERIALS = {"TUFF": (0.7, 1600, 850, 8e9, 0.2, 6e-6), "STEEL": (16, 7900, 500, 195e9, 0.29, 16.6e-6)}
EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]  # C3D10 mid-side nodes
FACES = [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]

tuff = Box((-0.06, -0.04, -0.025), (0.06, 0.04, 0))
steel = Box((-0.06, -0.04, -0.03), (0.06, 0.04, -0.025))
for centre in -0.02, 0, 0.02:
    hole = Cylinder((centre, 0, -DEPTH), Z, r=R, h=2 * DEPTH)
    hole.faces.name, hole.faces.maxh = "hole", h_hole
    tuff -= hole
sizes = MeshingParameters(maxh=h_max, grading=grading, curvaturesafety=1, parallel_meshing=False)
for point in UZ_POINTS[:3]:
    sizes.RestrictH(*point, h_probe)
mesh = OCCGeometry(Glue([tuff, steel])).GenerateMesh(sizes)
mesh.SecondOrder()
xyz = np.array(mesh.Coordinates())
tets = np.array([[p.nr for p in e.points] for e in mesh.Elements3D()])
tets = tets[:, [0, 1, 3, 2, 4, 8, 6, 5, 7, 9]]  # netgen's orientation and edge order to ccx's
heated = {
    frozenset(p.nr for p in e.points[:3]) for e in mesh.Elements2D() if mesh.FaceDescriptor(e.index).bcname == "hole"
}
in_tuff = xyz[tets - 1, 2].mean(axis=1) > -0.025

model = ["*NODE,NSET=NALL"] + [f"{n},{a:.10e},{b:.10e},{c:.10e}" for n, (a, b, c) in enumerate(xyz, 1)]
for name, members in ("TUFF", in_tuff), ("STEEL", ~in_tuff):
    k, rho, c, E, nu, alpha = MATERIALS[name]
    model.append(f"*ELEMENT,TYPE=C3D10,ELSET={name}")
    model += [",".join(map(str, [e + 1, *tets[e]])) for e in np.flatnonzero(members)]
    model += [
        f"*MATERIAL,NAME={name}",
        "*ELASTIC",
        f"{E},{nu}",
        f"*EXPANSION,ZERO={T0}",
        f"{alpha}",
        "*CONDUCTIVITY",
        f"{k}",
        "*DENSITY",
        f"{rho}",
        "*SPECIFIC HEAT",
        f"{c}",
        f"*SOLID SECTION,ELSET={name},MATERIAL={name}",
    ]
model += ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", f"NALL,{T0}"]
flux = [
    f"{e},S{f},{7 / AREA:.10e}"
    for e, tet in enumerate(tets.tolist(), 1)
    for f, face in enumerate(FACES, 1)
    if frozenset(tet[a] for a in face) in heated
]
ccx_walls = []


def ccx(deck):
    """Run a deck; return one array of nodal values per frame."""
    with tempfile.TemporaryDirectory() as folder:
        with open(os.path.join(folder, "job.inp"), "w") as file:
            file.write("\n".join(model + deck) + "\n")
        start = time.perf_counter()
        log = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True)
        ccx_walls.append(time.perf_counter() - start)
        if log.returncode or "*ERROR" in log.stdout:
            raise RuntimeError(log.stdout[-2000:])
        blocks = []
        with open(os.path.join(folder, "job.frd")) as file:
            for line in file:
                if line.startswith(" -4"):
                    blocks.append([])
                elif line.startswith(" -1") and blocks:
                    blocks[-1].append([float(line[a : a + 12]) for a in range(13, len(line) - 1, 12)])
        return np.array(blocks)


def heat(refinement):
    deck = []
    for frame in range(1, 11):
        count = -(-steps // frame) * refinement
        deck += ["*STEP,INC=100000", "*HEAT TRANSFER,DIRECT", f"{FRAME / count:.12e},{FRAME}"]
        deck += ["*DFLUX"] + flux if frame == 1 else []
        deck += [f"*NODE FILE,FREQUENCY={count}", "NT", "*END STEP"]
    return ccx(deck)[:, :, 0]


def probe(field, point):
    """Interpolate nodal values (frames x nodes) at a point of the curved mesh."""
    corners = xyz[tets[:, :4] - 1]
    inverses = np.linalg.inv(np.concatenate([corners, np.ones((len(tets), 4, 1))], axis=2))
    weights = np.array([*point, 1]) @ inverses
    e = weights.min(axis=1).argmax()
    b = weights[e]
    for _ in range(50):
        shape = np.r_[b * (2 * b - 1), [4 * b[i] * b[j] for i, j in EDGES]]
        b = b + 0.7 * np.r_[point - shape @ xyz[tets[e] - 1], 0] @ inverses[e]
    return field[:, tets[e] - 1] @ shape


frames = 2 * heat(2) - heat(1) if richardson else heat(1)
deck = ["*BOUNDARY"] + [f"{n + 1},1,3" for n in np.flatnonzero(xyz[:, 2] < -0.03 + 1e-9)]
for T in frames:
    deck += ["*STEP", "*STATIC", "*TEMPERATURE"] + [f"{n},{t:.6f}" for n, t in enumerate(T, 1)]
    deck += ["*NODE FILE", "U", "*END STEP"]
uz = ccx(deck)[:, :, 2]

usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(
    json.dumps(
        {
            "t": [frame * FRAME for frame in range(1, 11)],
            "uz": np.transpose([probe(uz, p) for p in UZ_POINTS]).tolist(),
            "dT": np.transpose([probe(frames - T0, p) for p in T_POINTS]).tolist(),
            "uz_points": UZ_POINTS,
            "dT_points": T_POINTS,
            "settings": settings,
            "elements": len(tets),
            "dofs": [len(xyz), 3 * len(xyz)],
            "ccx_wall": sum(ccx_walls),
            "run_walls": ccx_walls,
            "ccx_cpu": usage.ru_utime + usage.ru_stime,
            "largest_child_mb": usage.ru_maxrss / 1024,
        }
    )
)

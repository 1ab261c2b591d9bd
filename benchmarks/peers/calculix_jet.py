"""JET with CalculiX: Gaussian flux on a granite-on-steel disc (axisymmetric, x = r, y = z).

Usage: python calculix_jet.py [nr nz_granite nz_steel r_grading z_power steps richardson element]
ccx integrates heat conduction by backward Euler only; frame n takes ceil(steps / n) increments.
richardson = 1 repeats the heat run with half the increment and extrapolates the temperatures.
A last run solves the ten frames as linear static steps with `element` (CAX8 or CAX8R); the heat
runs always use CAX8, as CAX8R is far off on the axis. Prints one JSON object (SI).
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from math import exp, pi, sinh

defaults = ["13", "5", "3", "3.75", "2", "5", "1", "CAX8R"]
*numbers, element = sys.argv[1:] or defaults
settings = [json.loads(a) for a in numbers]
nr, nz1, nz2, r_grading, z_power, steps, richardson = settings
RADIUS, COAT, BASE, FRAME, T0 = 0.15, 0.002, 0.005, 0.2, 293.15
MATERIALS = {"GRANITE": (2.8, 2650, 800, 50e9, 0.25, 8e-6), "STEEL": (16, 7900, 500, 195e9, 0.29, 16.6e-6)}
GAUSS = [(-(0.6**0.5), 5 / 9), (0, 8 / 9), (0.6**0.5, 5 / 9)]


def with_midpoints(points):
    return [(points[i // 2] + points[(i + 1) // 2]) / 2 for i in range(2 * len(points) - 1)]


def node(i, j):
    """Column i from the axis, row j from the top."""
    return j * len(rs) + i + 1


rs = with_midpoints([RADIUS * sinh(r_grading * i / nr) / sinh(r_grading) for i in range(nr + 1)])
zs = with_midpoints(
    [-COAT * (j / nz1) ** z_power for j in range(nz1 + 1)]
    + [-COAT - BASE * (j / nz2) ** 1.5 for j in range(1, nz2 + 1)]
)
nodes = {node(i, j): (r, z) for j, z in enumerate(zs) for i, r in enumerate(rs) if i % 2 + j % 2 < 2}
centre, rim = node(0, 0), node(len(rs) - 1, 0)

model = ["*NODE,NSET=NALL"] + [f"{n},{r:.10e},{z:.10e}" for n, (r, z) in nodes.items()]
for name, rows in ("GRANITE", range(nz1)), ("STEEL", range(nz1, nz1 + nz2)):
    k, rho, c, E, nu, alpha = MATERIALS[name]
    model.append(f"*ELEMENT,TYPE=CAX8,ELSET={name}")
    for j in rows:
        for i in range(nr):
            local = (0, 2), (2, 2), (2, 0), (0, 0), (1, 2), (2, 1), (1, 0), (0, 1)
            ids = [j * nr + i + 1] + [node(2 * i + a, 2 * j + b) for a, b in local]
            model.append(",".join(map(str, ids)))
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

# *DFLUX is uniform on a face, so the Gaussian goes in as consistent nodal powers (full circle).
power = [0.0] * len(rs)
for i in range(0, 2 * nr, 2):
    half = rs[i + 1] - rs[i]
    for p, w in GAUSS:
        r = rs[i + 1] + p * half
        for a, shape in enumerate((p * (p - 1) / 2, 1 - p * p, p * (p + 1) / 2)):
            power[i + a] += shape * 1e6 * exp(-1000 * r * r) * 2 * pi * r * w * half
ccx_walls = []


def ccx(deck, kind="CAX8"):
    """Run a deck; return the nodal results as {block name: [{node: values}, ...]}."""
    with tempfile.TemporaryDirectory() as folder:
        with open(os.path.join(folder, "job.inp"), "w") as file:
            file.write("\n".join(model + deck).replace("CAX8", kind) + "\n")
        start = time.perf_counter()
        log = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True)
        ccx_walls.append(time.perf_counter() - start)
        if log.returncode or "*ERROR" in log.stdout:
            raise RuntimeError(log.stdout[-2000:])
        blocks, block = {}, None
        with open(os.path.join(folder, "job.frd")) as file:
            for line in file:
                if line.startswith(" -4"):
                    block = {}
                    blocks.setdefault(line.split()[1], []).append(block)
                elif line.startswith(" -1") and block is not None:
                    block[int(line[3:13])] = [float(line[a : a + 12]) for a in range(13, len(line) - 1, 12)]
        return blocks


def heat(refinement):
    deck = []
    for frame in range(1, 11):
        count = -(-steps // frame) * refinement
        deck += ["*STEP,INC=100000", "*HEAT TRANSFER,DIRECT", f"{FRAME / count:.12e},{FRAME}"]
        if frame == 1:
            deck += ["*CFLUX"] + [f"{node(i, 0)},11,{p:.10e}" for i, p in enumerate(power)]
            deck += ["*FILM"] + [f"{(nz1 + nz2 - 1) * nr + i + 1},F1,{T0},1e4" for i in range(nr)]
        deck += [f"*NODE FILE,FREQUENCY={count}", "NT", "*END STEP"]
    return [{n: block[n][0] for n in nodes} for block in ccx(deck)["NDTEMP"]]


frames = heat(1)
if richardson:
    frames = [{n: 2 * fine[n] - coarse[n] for n in nodes} for coarse, fine in zip(frames, heat(2))]

deck = ["*BOUNDARY", f"{rim},2,2"]
deck += [f"{node(i, j)},1,1" for i in (0, len(rs) - 1) for j in range(len(zs))]
for T in frames:
    deck += ["*STEP", "*STATIC", "*TEMPERATURE"] + [f"{n},{T[n]:.6f}" for n in nodes]
    deck += ["*NODE FILE", "U", "*EL FILE", "S,NOE", "*END STEP"]
result = ccx(deck, element)

usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(
    json.dumps(
        {
            "t": [round(frame * FRAME, 9) for frame in range(1, 11)],
            "dT_centre": [T[centre] - T0 for T in frames],
            "uz_centre_minus_rim": [U[centre][1] - U[rim][1] for U in result["DISP"]],
            "sigma_rr_centre": [S[centre][0] for S in result["STRESS"]],
            "settings": settings + [element],
            "nodes": len(nodes),
            "deck_lines": len(model + deck),
            "ccx_wall": sum(ccx_walls),
            "run_walls": ccx_walls,
            "ccx_cpu": usage.ru_utime + usage.ru_stime,
            "largest_child_mb": usage.ru_maxrss / 1024,
        }
    )
)

"""HOLES with NGSolve: three heated blind holes in a tuff-on-steel block (3D).

Usage: python ngsolve_holes.py [order h_hole h_probe h_max grading steps_per_frame hp quarter]
Curved tetrahedra, L-stable SDIRK3, one factorisation per field. Prints one JSON object (SI).
h_probe: mesh size at the three u_z points near the holes. hp: levels of geometric refinement at
the holes' bottom edges. quarter = 1 uses both symmetries.
The default has u_z within 1 %; the reference is 5 0.0018 0.001 0.008 0.3 24 2 1 (5 GB).
"""

import json
import resource
import sys
import time
from math import pi

from netgen.meshing import MeshingParameters
from netgen.occ import Box, Cylinder, Glue, OCCGeometry, X, Y, Z
from ngsolve import (
    H1,
    BilinearForm,
    GridFunction,
    InnerProduct,
    LinearForm,
    Mesh,
    Sym,
    TaskManager,
    VectorH1,
    div,
    ds,
    dx,
    grad,
)

start, start_cpu = time.perf_counter(), time.process_time()
settings = [json.loads(a) for a in sys.argv[1:]] or [2, 0.006, 0.0007, 0.06, 0.5, 2, 0, 0]
order, h_hole, h_probe, h_max, grading, steps, hp, quarter = settings
R, DEPTH, FRAME = 0.003, 0.012, 6.0
AREA = 2 * pi * R * DEPTH + pi * R * R
UZ_POINTS = [(0.01, 0, 0), (0, 0.006, 0), (0.02, 0.006, 0), (0.04, 0, 0)]
T_POINTS = [(0, 0.006, 0), (0.003, 0, -0.006)]
G = 0.435866521508459
SDIRK3 = [[], [(1 - G) / 2], [-1.5 * G * G + 4 * G - 0.25, 1.5 * G * G - 5 * G + 1.25]]


def make_mesh():
    x0, y0 = (0, 0) if quarter else (-0.06, -0.04)
    tuff = Box((x0, y0, -0.025), (0.06, 0.04, 0))
    steel = Box((x0, y0, -0.03), (0.06, 0.04, -0.025))
    steel.faces.Min(Z).name = "bottom"
    for box in tuff, steel:
        box.faces.Min(X).name, box.faces.Min(Y).name = "xmin", "ymin"
    for centre in -0.02, 0, 0.02:
        hole = Cylinder((centre, 0, -DEPTH), Z, r=R, h=2 * DEPTH)
        hole.faces.name, hole.faces.maxh = "hole", h_hole
        hole.edges.Min(Z).hpref = 1
        tuff -= hole
    geometry = OCCGeometry(Glue([tuff.mat("tuff"), steel.mat("steel")]))
    sizes = MeshingParameters(maxh=h_max, grading=grading, curvaturesafety=1, parallel_meshing=False)
    for point in UZ_POINTS[:3]:
        sizes.RestrictH(*point, h_probe)
    mesh = Mesh(geometry.GenerateMesh(sizes))
    if hp:
        mesh.RefineHP(hp, factor=0.25)
    mesh.Curve(order)
    return mesh


def elastic(E, nu, alpha):
    return E * nu / (1 + nu) / (1 - 2 * nu), E / (2 + 2 * nu), E * alpha / (1 - 2 * nu)


def layered(tuff, steel):
    return mesh.MaterialCF({"tuff": tuff, "steel": steel})


mesh = make_mesh()
meshing = time.perf_counter() - start
with TaskManager():
    k, rho_c = layered(0.7, 16), layered(1600 * 850, 7900 * 500)
    lam, mu, beta = map(layered, elastic(8e9, 0.2, 6e-6), elastic(195e9, 0.29, 16.6e-6))

    # Heat conduction, in the rise above 293.15 K.
    dt = FRAME / steps
    Q = H1(mesh, order=order)
    t, s = Q.TnT()
    conduction = k * grad(t) * grad(s) * dx
    K = BilinearForm(conduction, symmetric=True).Assemble().mat
    A = BilinearForm(rho_c / (G * dt) * t * s * dx + conduction, symmetric=True).Assemble().mat
    heat_inverse = A.Inverse(inverse="sparsecholesky")
    flux = LinearForm(7 / AREA * s * ds("hole", bonus_intorder=2)).Assemble().vec

    symmetry = {"dirichletx": "bottom|xmin", "dirichlety": "bottom|ymin"} if quarter else {}
    V = VectorH1(mesh, order=order, dirichlet="bottom", **symmetry)
    u, v = V.TnT()
    energy = 2 * mu * InnerProduct(Sym(grad(u)), Sym(grad(v))) + lam * div(u) * div(v)
    S = BilinearForm(energy.Compile() * dx, symmetric=True).Assemble().mat
    elastic_inverse = S.Inverse(V.FreeDofs(), inverse="sparsecholesky")
    T, U = GridFunction(Q), GridFunction(V)
    load = LinearForm(beta * T * div(v) * dx)

    slopes = [T.vec.CreateVector() for _ in SDIRK3]
    old = T.vec.CreateVector()
    out = {"t": [], "uz": [], "dT": []}
    for frame in range(1, 11):
        for _ in range(steps):
            old.data = T.vec
            for row, slope in zip(SDIRK3, slopes):
                T.vec.data = old
                for a, earlier in zip(row, slopes):
                    T.vec.data += a / G * earlier
                slope.data = heat_inverse * (flux - K * T.vec)
            T.vec.data += slope
        U.vec.data = elastic_inverse * load.Assemble().vec
        out["t"].append(frame * FRAME)
        out["uz"].append([U(mesh(*p))[2] for p in UZ_POINTS])
        out["dT"].append([T(mesh(*p)) for p in T_POINTS])

out.update(
    uz_points=UZ_POINTS,
    dT_points=T_POINTS,
    settings=settings,
    elements=mesh.ne,
    dofs=[Q.ndof, V.ndof],
    wall_meshing=meshing,
    wall_after_imports=time.perf_counter() - start,
    cpu_after_imports=time.process_time() - start_cpu,
    peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
)
print(json.dumps(out))

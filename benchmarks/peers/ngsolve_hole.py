"""One heated blind hole on the axis of a tuff-on-steel cylinder (axisymmetric, x = r, y = z).

Usage: python ngsolve_hole.py [order h_hole hp steps_per_frame]
Triangles with hp levels of geometric refinement at the singular corners, L-stable SDIRK3,
one factorisation per field. Prints one JSON object (SI).
The default is within 1e-4; the reference is 9 0.0012 8 128.
"""

import json
import resource
import sys
import time
from math import pi

from netgen.geom2d import SplineGeometry
from ngsolve import (
    CF,
    H1,
    BilinearForm,
    GridFunction,
    InnerProduct,
    LinearForm,
    Mesh,
    SetNumThreads,
    VectorH1,
    ds,
    dx,
    grad,
    x,
)

start, start_cpu = time.perf_counter(), time.process_time()
SetNumThreads(1)  # at this size threads only add overhead
settings = [json.loads(a) for a in sys.argv[1:]] or [6, 0.0025, 3, 12]
order, h_hole, hp, steps = settings
R, DEPTH, RADIUS, FRAME = 0.003, 0.012, 0.06, 6.0
AREA = 2 * pi * R * DEPTH + pi * R * R
UZ_RADII = [0.004, 0.006, 0.01, 0.02, 0.04]
T_POINTS = [(0.003, -0.006), (0.006, 0)]

geometry = SplineGeometry()
corners = [
    (0, -0.03, 0),
    (RADIUS, -0.03, 1),
    (RADIUS, -0.025, 1),
    (RADIUS, 0, 0),
    (R, 0, 0),
    (R, -DEPTH, 1),
    (0, -DEPTH, 0),
    (0, -0.025, 0),
]  # r, z, singular
p = [geometry.AppendPoint(r, z, hpref=singular) for r, z, singular in corners]
for a, b, name, left, right in [
    (0, 1, "bottom", 2, 0),
    (1, 2, "rim", 2, 0),
    (2, 3, "rim", 1, 0),
    (3, 4, "top", 1, 0),
    (4, 5, "hole", 1, 0),
    (5, 6, "hole", 1, 0),
    (6, 7, "axis", 1, 0),
    (7, 0, "axis", 2, 0),
    (7, 2, "bond", 1, 2),
]:
    geometry.Append(
        ["line", p[a], p[b]], bc=name, leftdomain=left, rightdomain=right, maxh=h_hole if name == "hole" else 1
    )
mesh = Mesh(geometry.GenerateMesh(maxh=4 * h_hole, grading=0.4))
mesh.RefineHP(hp, factor=0.25)


def layered(tuff, steel):
    return CF([tuff, steel])


def elastic(E, nu, alpha):
    return E * nu / (1 + nu) / (1 - 2 * nu), E / (2 + 2 * nu), E * alpha / (1 - 2 * nu)


def strain(u):
    """Mandel components rr, zz, hoop, rz."""
    g = grad(u)
    return CF((g[0, 0], g[1, 1], u[0] / x, (g[0, 1] + g[1, 0]) / 2**0.5))


def trace(e):
    return e[0] + e[1] + e[2]


k, rho_c = layered(0.7, 16), layered(1600 * 850, 7900 * 500)
lam, mu, beta = map(layered, elastic(8e9, 0.2, 6e-6), elastic(195e9, 0.29, 16.6e-6))

# Heat conduction, in the rise above 293.15 K.
G = 0.435866521508459
SDIRK3 = [[], [(1 - G) / 2], [-1.5 * G * G + 4 * G - 0.25, 1.5 * G * G - 5 * G + 1.25]]
dt = FRAME / steps
dv = dx(bonus_intorder=1)  # for the weight r
Q = H1(mesh, order=order)
t, s = Q.TnT()
conduction = k * grad(t) * grad(s) * x * dv
K = BilinearForm(conduction).Assemble().mat
A = BilinearForm(rho_c / (G * dt) * t * s * x * dv + conduction).Assemble().mat
heat_inverse = A.Inverse(inverse="sparsecholesky")
flux = LinearForm(7 / AREA * s * x * ds("hole")).Assemble().vec

V = VectorH1(mesh, order=order, dirichletx="bottom|axis", dirichlety="bottom")
u, v = V.TnT()
eu, ev = strain(u), strain(v)
energy = (2 * mu * InnerProduct(eu, ev) + lam * trace(eu) * trace(ev)) * x
S = BilinearForm(energy.Compile() * dv, symmetric=True).Assemble().mat
elastic_inverse = S.Inverse(V.FreeDofs(), inverse="sparsecholesky")
B = BilinearForm((beta * t * trace(ev) * x).Compile() * dv).Assemble().mat

T, U = GridFunction(Q), GridFunction(V)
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
    U.vec.data = elastic_inverse * (B * T.vec)
    out["t"].append(frame * FRAME)
    out["uz"].append([U(mesh(r, 0))[1] for r in UZ_RADII])
    out["dT"].append([T(mesh(*point)) for point in T_POINTS])

out.update(
    uz_radii=UZ_RADII,
    dT_points=T_POINTS,
    settings=settings,
    dofs=[Q.ndof, V.ndof],
    wall_after_imports=time.perf_counter() - start,
    cpu_after_imports=time.process_time() - start_cpu,
    peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
)
print(json.dumps(out))

"""JET with NGSolve: Gaussian flux on a granite-on-steel disc (axisymmetric, x = r, y = z).

Usage: python ngsolve_jet.py [order nr nz_granite nz_steel steps_per_frame [decades]]
With "decades" the frames are 1e-3, 1e-2, ... 100 s, the granite is graded geometrically, and each frame has its step.
Graded quadrilaterals, L-stable SDIRK3, one factorisation per field. Prints one JSON object (SI).
The default is within 0.1 %; the reference is 8 24 8 8 80.
"""

import json
import resource
import sys
import time

import numpy as np
from ngsolve import (
    CF,
    H1,
    L2,
    BilinearForm,
    GridFunction,
    IfPos,
    InnerProduct,
    LinearForm,
    SetNumThreads,
    VectorH1,
    ds,
    dx,
    exp,
    grad,
    x,
    y,
)
from ngsolve.meshes import MakeStructured2DMesh

start, start_cpu = time.perf_counter(), time.process_time()
SetNumThreads(1)  # at this size threads only add overhead
order, nr, nz1, nz2, steps = map(int, sys.argv[1:6] or (4, 4, 2, 1, 2))
DECADES = "decades" in sys.argv
RADIUS, COAT, BASE = 0.15, 0.002, 0.005
TIMES = np.geomspace(1e-3, 100, 6) if DECADES else 0.2 * np.arange(1, 11)

rs = RADIUS * np.sinh(2 * np.linspace(0, 1, nr + 1)) / np.sinh(2)
granite = np.r_[0, np.geomspace(6e-5, COAT, nz1)] if DECADES else COAT * np.linspace(0, 1, nz1 + 1) ** 1.5
zs = -np.r_[granite, COAT + BASE * np.linspace(0, 1, nz2 + 1)[1:] ** 1.5][::-1]
mesh = MakeStructured2DMesh(nx=nr, ny=nz1 + nz2, mapping=lambda a, b: (rs[round(a * nr)], zs[round(b * (nz1 + nz2))]))


def layered(granite, steel):
    return IfPos(y + COAT, granite, steel)


def elastic(E, nu, alpha):
    return E * nu / (1 + nu) / (1 - 2 * nu), E / (2 + 2 * nu), E * alpha / (1 - 2 * nu)


def strain(u):
    """Mandel components rr, zz, hoop, rz; on the axis u_r / r becomes du_r / dr."""
    g = grad(u)
    hoop = IfPos(x - 1e-9, u[0] / x, g[0, 0])
    return CF((g[0, 0], g[1, 1], hoop, (g[0, 1] + g[1, 0]) / 2**0.5))


def hooke(e):
    return 2 * mu * e + lam * (e[0] + e[1] + e[2]) * EYE


k, rho_c = layered(2.8, 16), layered(2650 * 800, 7900 * 500)
lam, mu, beta = map(layered, elastic(50e9, 0.25, 8e-6), elastic(195e9, 0.29, 16.6e-6))
EYE = CF((1, 1, 1, 0))

# Heat conduction, in the rise above 293.15 K.
G = 0.435866521508459
SDIRK3 = [[], [(1 - G) / 2], [-1.5 * G * G + 4 * G - 0.25, 1.5 * G * G - 5 * G + 1.25]]
Q = H1(mesh, order=order)
t, s = Q.TnT()
conduction = k * grad(t) * grad(s) * x * dx + 1e4 * t * s * x * ds("bottom", bonus_intorder=1)
K = BilinearForm(conduction).Assemble().mat
flux = LinearForm(1e6 * exp(-1000 * x * x) * s * x * ds("top", bonus_intorder=6)).Assemble().vec

# Elasticity; one vertex is held in z to remove the rigid motion.
V = VectorH1(mesh, order=order, dirichletx="left|right")
u, v = V.TnT()
free = V.FreeDofs()
free[V.Range(1).start] = False
S = BilinearForm(InnerProduct(hooke(strain(u)), strain(v)).Compile() * x * dx, symmetric=True)
elastic_inverse = S.Assemble().mat.Inverse(free, inverse="sparsecholesky")
B = BilinearForm((beta * t * InnerProduct(EYE, strain(v)) * x).Compile() * dx).Assemble().mat

T, U, sigma = GridFunction(Q), GridFunction(V), GridFunction(L2(mesh, order=order, dim=4))
stress = (hooke(strain(U)) - beta * T * EYE).Compile()
centre, rim = mesh(0, 0), mesh(RADIUS, 0)
slopes = [T.vec.CreateVector() for _ in SDIRK3]
old = T.vec.CreateVector()
out = {"t": [], "dT_centre": [], "uz_centre_minus_rim": [], "sigma_rr_centre": []}
for frame, span in enumerate(np.diff(TIMES, prepend=0)):
    if DECADES or not frame:
        A = BilinearForm(rho_c / (G * span / steps) * t * s * x * dx + conduction).Assemble().mat
        heat_inverse = A.Inverse(inverse="sparsecholesky")
    for _ in range(steps):
        old.data = T.vec
        for row, slope in zip(SDIRK3, slopes):
            T.vec.data = old
            for a, earlier in zip(row, slopes):
                T.vec.data += a / G * earlier
            slope.data = heat_inverse * (flux - K * T.vec)
        T.vec.data += slope
    U.vec.data = elastic_inverse * (B * T.vec)
    sigma.Set(stress)
    values = round(TIMES[frame], 9), T(centre), U(centre)[1] - U(rim)[1], stress(centre)[0]
    for series, value in zip(out.values(), values):
        series.append(value)

out.update(
    settings=[order, nr, nz1, nz2, steps],
    dofs=[Q.ndof, V.ndof],
    wall_after_imports=time.perf_counter() - start,
    cpu_after_imports=time.process_time() - start_cpu,
    peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
)
print(json.dumps(out))

"""NONLINEAR with NGSolve: JET at 2 MW/m2 with k(T), c(T) in the granite and radiation from the top.

Usage: python ngsolve_jet_nonlinear.py [order nr nz_granite nz_steel steps tolerance]
Axisymmetric (x = r, y = z), enthalpy form, L-stable SDIRK3; frame n takes ceil(steps / n) steps.
Newton's method with one Jacobian per step, stopped at a correction of `tolerance` kelvin.
Prints one JSON object (SI). The default is within 0.1 %; the reference is 6 12 6 5 96 1e-6.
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
    Parameter,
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
settings = [json.loads(a) for a in sys.argv[1:]] or [4, 4, 3, 1, 2, 0.5]
order, nr, nz1, nz2, steps, tolerance = settings
RADIUS, COAT, BASE, FRAME, T0 = 0.15, 0.002, 0.005, 0.2, 293.15

rs = RADIUS * np.sinh(2 * np.linspace(0, 1, nr + 1)) / np.sinh(2)
zs = -np.r_[COAT * np.linspace(0, 1, nz1 + 1) ** 1.5, COAT + BASE * np.linspace(0, 1, nz2 + 1)[1:] ** 1.5][::-1]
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


lam, mu, beta = map(layered, elastic(50e9, 0.25, 8e-6), elastic(195e9, 0.29, 16.6e-6))
EYE = CF((1, 1, 1, 0))

# Heat conduction, in the rise t above T0. A stage solves H(t) + G dt F(t) = known terms.
G = 0.435866521508459
SDIRK3 = [[], [(1 - G) / 2], [-1.5 * G * G + 4 * G - 0.25, 1.5 * G * G - 5 * G + 1.25]]
Q = H1(mesh, order=order)
t, s = Q.TnT()
g_dt = Parameter(0)
k = layered(IfPos(1.6 - 0.0012 * t, 2.8 - 0.0012 * t, 1.2), 16)
enthalpy = layered(2650 * (800 + 0.2 * t) * t, 7900 * 500 * t)
radiation = 0.8 * 5.670374419e-8 * ((t + T0) ** 4 - T0**4)
stage = BilinearForm(Q)
stage += ((enthalpy * s + g_dt * k * grad(t) * grad(s)) * x).Compile() * dx
stage += (g_dt * radiation * s * x).Compile() * ds("top", bonus_intorder=2)
stage += g_dt * 1e4 * t * s * x * ds("bottom", bonus_intorder=1)
flux = LinearForm(2e6 * exp(-1000 * x * x) * s * x * ds("top", bonus_intorder=6)).Assemble().vec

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
old, known, residual, correction, *slopes = (T.vec.CreateVector() for _ in range(7))


def solve_stage(inverse):
    for _ in range(100):
        stage.Apply(T.vec, residual)
        correction.data = inverse * (known + g_dt.Get() * flux - residual)
        T.vec.data += correction
        if np.abs(correction.FV().NumPy()[: mesh.nv]).max() < tolerance:
            return
    raise RuntimeError("Newton's method did not converge")


out = {"t": [], "dT_centre": [], "uz_centre_minus_rim": [], "sigma_rr_centre": []}
for frame in range(1, 11):
    count = -(-steps // frame)
    for _ in range(count):
        g_dt.Set(0)
        stage.Apply(T.vec, old)
        g_dt.Set(G * FRAME / count)
        stage.AssembleLinearization(T.vec)
        inverse = stage.mat.Inverse(inverse="umfpack")
        for row, slope in zip(SDIRK3, slopes):
            known.data = old
            for a, earlier in zip(row, slopes):
                known.data += a / G * earlier
            solve_stage(inverse)
            g_dt.Set(0)
            stage.Apply(T.vec, slope)
            slope.data -= known
            g_dt.Set(G * FRAME / count)
    U.vec.data = elastic_inverse * (B * T.vec)
    sigma.Set(stress)
    values = round(frame * FRAME, 9), T(centre), U(centre)[1] - U(rim)[1], stress(centre)[0]
    for series, value in zip(out.values(), values):
        series.append(value)

out.update(
    settings=settings,
    dofs=[Q.ndof, V.ndof],
    wall_after_imports=time.perf_counter() - start,
    cpu_after_imports=time.process_time() - start_cpu,
    peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
)
print(json.dumps(out))

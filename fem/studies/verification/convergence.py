"""Manufactured solutions: the observed order of convergence, in space and in time, against the theory."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from numpy.polynomial import Polynomial

from fem._types import Array
from fem.case.files import load
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Mesh, by_region, make_cells, scramble
from fem.elements.space import Space
from fem.geometry.formats.orders import VERTICES
from fem.geometry.shapes.layered import plate_mesh
from fem.heat.conduction import Conduction
from fem.heat.integrator import Integrator
from fem.heat.nonlinear import NonlinearSystem
from fem.loads.build import build_loads
from fem.solver.fields import Fields
from fem.solver.level import Level
from fem.stress.section import VOIGT, section_of

_YOUNG, _POISSON, _EXPANSION, _REST, _WARM = 1e9, 0.3, 1e-5, 300.0, 20.0
_MATERIAL = {
    "conductivity": 1.0,
    "density": 100.0,
    "specific_heat": 100.0,
    "youngs_modulus": _YOUNG,
    "poisson_ratio": _POISSON,
    "expansion": _EXPANSION,
}
# Each section's body, its cells, and the cells along an edge of each mesh.
SECTIONS: dict[str, tuple[dict[str, Any], str, tuple[int, ...]]] = {
    "plate": ({"shape": "plate", "restraint": "fixed"}, "line", (4, 8, 16)),
    "plane-strain": ({"shape": "strip", "width": 2}, "quad", (4, 8, 16)),
    "plane-stress": ({"shape": "strip", "width": 2, "section": "plane-stress"}, "triangle", (4, 8, 16)),
    "generalized": ({"shape": "strip", "width": 2, "section": "generalized"}, "quad", (4, 8, 16)),
    "axisymmetric": ({"shape": "disc", "radius": 1}, "quad", (4, 8, 16)),
    "solid": ({"shape": "block", "size": [2, 2]}, "hexahedron", (2, 4, 7)),
    "tetrahedra": ({"shape": "block", "size": [2, 2]}, "tetra", (2, 4, 7)),
}


def _unit_mesh(shape: str, count: int, revolved: bool) -> Mesh:
    """0 ≤ x, y ≤ 1 and -1 ≤ z ≤ 0, with the whole boundary named top."""
    dimension = lagrange.dimension_of(shape)
    if shape in ("triangle", "tetra"):
        grid = (skfem.MeshTri if dimension == 2 else skfem.MeshTet).init_tensor(
            *[np.linspace(0, 1, count + 1)] * dimension
        )
        points, vertices = grid.p.T, grid.t.T
    else:
        points, vertices = lagrange.even_nodes(shape, count), lagrange.pieces(shape, count)
    cells = make_cells(shape, scramble(vertices), points[vertices] - np.eye(dimension)[-1])
    _, which, counts = np.unique(cells.facet_keys(), return_inverse=True, return_counts=True)
    cells.labels[...] = counts[which].reshape(cells.labels.shape) == 1
    for number in range(cells.labels.shape[1]) if revolved else ():
        cells.labels[cells.facets(np.arange(len(cells)), number).centres[:, 0] == 0, number] = 0
    return Mesh(by_region([cells]), {"top": (1,)})


def _manufactured(name: str) -> tuple[Case, Callable[[Array], Array]]:
    """u = m ∇Φ with θ = ∇²Φ is in equilibrium, for m = (1 + ν) α / (1 - ν) (Goodier). Φ is chosen to slide on every
    wall, and a uniform warming is added. Returns the case, and the exact states [point, 10] at points (x, y, z)."""
    body = SECTIONS[name][0]
    axes = {"plate": "z", "strip": "xz", "disc": "z", "block": "xyz"}[body["shape"]]
    waves, wave = "*".join(f"cos(pi*{axis})" for axis in axes), np.pi**2 * len(axes)
    radial = [Polynomial([1, 0, -1]) ** 3 if name == "axisymmetric" else Polynomial([1.0])]
    for _ in range(2):  # the factor of Φ in r, then those of ∇²Φ and ∇⁴Φ
        radial.append(radial[-1].deriv(2) + radial[-1].deriv() // Polynomial([0, 1]) - wave * radial[-1])
    rise, bend = (
        "("
        + " + ".join(f"{float(c)!r}" + f"*r^{power}" * bool(power) for power, c in enumerate(own.coef) if c)
        + f")*{waves}"
        for own in radial[1:]
    )
    heats = [
        {"type": "temperature", "value": {"formula": f"{_REST + _WARM} + {rise}"}},
        {"type": "source", "value": {"formula": f"-{bend}"}},
    ]
    supports = [{"type": "roller", "on": ["top", "side"] if body["shape"] == "strip" else "top"}]
    case = load(
        {
            "body": body,
            "layer": [{"material": "m", "thickness": 1}],
            "material": {"m": _MATERIAL},
            "initial": {"temperature": _REST},
            "heat": heats,
            "support": supports,
            "time": {"steady": True},
        }
    )
    shear = _YOUNG / (2 + 2 * _POISSON)
    factor = (1 + _POISSON) * _EXPANSION / (1 if name == "plane-stress" else 1 - _POISSON)
    open_sided = name in ("plane-stress", "generalized")
    uniform = (
        -_YOUNG * _EXPANSION * _WARM / (1 - (1 if open_sided else 2) * _POISSON) * np.array([1, not open_sided, 1])
    )

    def exact(points: Array) -> Array:
        # [axis, derivative, point] of the three factors of Φ
        table = np.array(
            [
                [
                    np.pi**n * np.cos(np.pi * points[:, i] + n * np.pi / 2)
                    if axis in axes
                    else np.full(len(points), float(n == 0))
                    for n in range(3)
                ]
                for i, axis in enumerate("xyz")
            ]
        )
        if name == "axisymmetric":
            table[0] = [radial[0].deriv(n)(points[:, 0]) for n in range(3)]
        unit = np.eye(3, dtype=int)
        slopes = np.array([table[range(3), row].prod(axis=0) for row in unit])
        bends = np.array([[table[range(3), row + column].prod(axis=0) for column in unit] for row in unit])
        bends[1, 1] += slopes[0] / points[:, 0] if name == "axisymmetric" else 0
        states = np.zeros((10, len(points)))
        states[0], states[1:4] = _REST + _WARM + np.trace(bends), factor * slopes
        states[4 + VOIGT] = (
            2 * shear * factor * (bends - np.eye(3)[..., None] * np.trace(bends)) + np.diag(uniform)[..., None]
        )
        states[5] *= name != "plane-stress"
        return states.T

    return case, exact


def _study(quantity: str, theory: int, steps: list[float], errors: list[float]) -> dict[str, Any]:
    observed = float(np.log(errors[-2] / errors[-1]) / np.log(steps[-2] / steps[-1]))
    return {"quantity": quantity, "theory": theory, "observed": observed, "steps": steps, "errors": errors}


def space_orders(name: str) -> list[dict[str, Any]]:
    """Root-mean-square errors at seeded random points, relative to the root mean square of each field."""
    (case, exact), (_, shape, counts) = _manufactured(name), SECTIONS[name]
    section, loads, dimension = section_of(case), build_loads(case), len(VERTICES[shape][0])
    points = np.random.default_rng(1).uniform(size=(3000, dimension)) - np.eye(dimension)[-1]
    truth, studies = exact(section.in_space(points)), []
    for order in (2,) if dimension == 3 else (2, 3):
        errors = []
        for count in counts:
            level = Level(case, loads, _unit_mesh(shape, count, section.revolved), order, 0, lambda message: None)
            fields = Fields(
                level.space.mesh, order, level.states, [np.zeros((len(states), 3, 1)) for states in level.states]
            )
            squares = ((fields.sample(points).states[..., 0] - truth) ** 2).mean(axis=0), truth.var(axis=0)
            errors.append(np.sqrt(np.divide(*(np.add.reduceat(own, [0, 1, 4]) for own in squares))))
        for quantity, theory, own in zip(
            ("temperature", "displacement", "stress"), (order + 1, order + 1, order), np.transpose(errors)
        ):
            studies.append(_study(f"{quantity}, order {order}", theory, [1 / count for count in counts], own.tolist()))
    return studies


def time_order() -> list[dict[str, Any]]:
    """θ = g(t) (1 + z)² with g = 100 sin t, in a plate with k = ρc = 1 + θ / 100. Space is exact at order 4."""
    rise = "(100*sin(t)*(1 + z)^2)"
    source = f"(1 + {rise}/100)*(100*cos(t)*(1 + z)^2 - 200*sin(t)) - (200*sin(t)*(1 + z))^2/100"
    swell = {"temperature": [250, 700], "value": [0.5, 5]}
    heats = [
        {"type": "source", "value": {"formula": source}},
        {"type": "flux", "value": {"formula": "(1 + sin(t))*200*sin(t)"}},
    ]
    material = _MATERIAL | {"conductivity": swell, "density": 1.0, "specific_heat": swell}
    case = load(
        {
            "body": {"shape": "plate"},
            "layer": [{"material": "m", "thickness": 1}],
            "material": {"m": material},
            "initial": {"temperature": _REST},
            "heat": heats,
            "time": {"at": [1]},
        }
    )
    loads = build_loads(case)
    conduction = Conduction(
        case, loads, Space(plate_mesh(replace(case, heats=()), replace(loads, thermal=()), 0), 4, section_of(case))
    )
    system, counts, errors = NonlinearSystem(conduction), (16, 32, 64), []
    truth = 100 * np.sin(1) * (1 + conduction.space.positions(conduction.numbering)[:, 0]) ** 2
    for count in counts:
        integrator, state = Integrator(system, 1e-10), system.state(np.zeros(conduction.size), 0.0)
        slope = state.inflow
        for number in range(1, count + 1):
            step = integrator.step(state, slope, number / count)
            assert step is not None
            state, slope = step.state, step.slope
        errors.append(float(np.abs(state.rises - truth).max() / truth.max()))
    return [_study("temperature, nonlinear steps", 3, [1 / count for count in counts], errors)]

"""Conduction, ∂H/∂t = ∇·(k ∇T) + source, by a two-stage Runge-Kutta method and Newton's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

from fem._types import Array
from fem.case.material import thermal_properties
from fem.case.schema import Case
from fem.case.values import varies
from fem.errors import SolveError
from fem.reference.body import Body
from fem.reference.loads import Places, crisis_temperature, heater_face
from fem.reference.material import THROUGH, Materials

_STAGE = 1 - 0.5**0.5  # this makes the method of second order, and damps what the steps cannot follow (Alexander, 1977)
_SETTLED = 1e-7  # of the rise
_MOST_ITERATIONS, _KEPT_FACTORS = 200, 12
_JUST_BEFORE = 1 - 1e-12  # a load that jumps at the end of a step acts after it


@BilinearForm
def conductance(trial: Any, test: Any, at: Any) -> Any:
    return dot(at.conductivity * grad(trial), grad(test)) * at.girth


@BilinearForm
def capacity(trial: Any, test: Any, at: Any) -> Any:
    return at.capacity * trial * test * at.girth


@LinearForm
def conducted(test: Any, at: Any) -> Any:
    return dot(at.conductivity * grad(at.temperature), grad(test)) * at.girth


@LinearForm
def per_volume(test: Any, at: Any) -> Any:
    return at.amount * test * at.girth


def factorised(matrix: Any) -> Any:
    """Of a symmetric matrix, which needs no pivoting."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _is_within(load: Any) -> bool:
    return load.type == "source" or bool(getattr(load, "absorption_depth", 0))


class Heat:
    """Vectors hold the temperature at each node."""

    def __init__(self, case: Case, body: Body) -> None:
        self.case, self.body, self.basis, self.materials = case, body, body.basis, Materials(case)
        self.inside = Places(case, np.asarray(self.basis.global_coordinates()))
        self.girth, self.start = body.girth(self.inside.points), np.full(self.basis.N, case.rest)
        self.faces, self.held, self.dry, self.factors = {}, {}, set[str](), dict[Any, Any]()
        self.free = np.ones(self.basis.N, bool)
        for load in (load for load in case.heats if not _is_within(load)):
            facets = body.facets([heater_face(load)] if load.type == "heater" and case.layers else load.on)
            if load.type == "temperature":
                self.held[load] = np.intersect1d(body.nodes(facets), np.flatnonzero(self.free))
                self.free[self.held[load]] = False
            else:
                self.faces[load] = body.face(facets)
        self.contact = sparse.csr_array((self.basis.N, self.basis.N))
        for upper, lower, resistance in body.contacts:
            face = body.face(upper)
            jump = face.trace - body.face(lower).trace
            self.contact += jump.T @ sparse.diags_array(face.weights / resistance) @ jump
        self.constant = not any(varies(thermal_properties(part.material)) for part in case.parts)
        self.matrices = self._matrices(self.start)

    def _at(self, temperature: Array, *names: str) -> dict[str, Any]:
        field = self.body.interpolated(temperature)
        where = np.asarray(field), self.body.regions, self.inside.points
        properties = {name: self.materials(name, *where) for name in names}
        if "conductivity" in names:  # along each axis of the section
            properties["conductivity"] = np.array(2 * [properties["conductivity"]])
            if self.materials.directed:
                properties["conductivity"][self.materials.across] = self.materials("conductivity", *where, THROUGH)
        return {"temperature": field, "girth": self.girth} | properties

    def _stored_at_first(self) -> Array:
        """From the initial temperature at the quadrature points, since it may jump from one part to the next."""
        where = self.body.regions, self.inside.points
        enthalpy = self.materials("enthalpy", self.materials("initial_temperature", self.girth, *where), *where)
        return per_volume.assemble(self.basis, amount=enthalpy, girth=self.girth)

    def _matrices(self, temperature: Array) -> tuple[Any, Any]:
        at = self._at(temperature, "conductivity", "capacity")
        return capacity.assemble(self.basis, **at), conductance.assemble(self.basis, **at)

    def stored(self, temperature: Array) -> Array:
        if self.constant:
            return self.matrices[0] @ (temperature - self.start)
        return per_volume.assemble(self.basis, amount=self._at(temperature, "enthalpy")["enthalpy"], girth=self.girth)

    def _fluxes(self, temperature: Array, time: float, warmer: float = 0.0) -> Iterator[tuple[Any, Array]]:
        for load, face in self.faces.items():
            places = Places(self.case, face.points)
            flux = places.flux(load, time, face.trace @ temperature + warmer, face.regions, load.name in self.dry)
            yield face, face.weights * flux / (face.weights @ places.spot(load) if load.type == "heater" else 1)

    def _sources(self, time: float) -> Array:
        total = np.zeros(self.basis.N)
        for load in (load for load in self.case.heats if _is_within(load)):
            parts = getattr(load, "inside", ())
            within = np.isin(self.body.regions, list(map(self.case.part_index, parts))) | (not parts)
            total += per_volume.assemble(
                self.basis, amount=self.inside.given(load, time) * within[:, None], girth=self.girth
            )
        return total

    def _inflow(self, temperature: Array, time: float) -> Array:
        rise = temperature - self.start
        lost = (
            self.matrices[1] @ rise
            if self.constant
            else conducted.assemble(self.basis, **self._at(temperature, "conductivity"))
        )
        return sum(face.trace.T @ flux for face, flux in self._fluxes(temperature, time)) - lost - self.contact @ rise

    def _jacobian(self, temperature: Array, time: float, inertia: float) -> Any:
        """Without the slope of k, which keeps it symmetric."""
        mass, stiffness = self.matrices if self.constant else self._matrices(temperature)
        matrix = inertia * mass + stiffness + self.contact
        for (face, flux), (_, warmer) in zip(self._fluxes(temperature, time), self._fluxes(temperature, time, 0.01)):
            matrix += face.trace.T @ sparse.diags_array((flux - warmer).clip(min=0) / 0.01) @ face.trace
        return factorised(sparse.csr_array(matrix)[self.free][:, self.free])

    def _solve(self, guess: Array, time: float, inertia: float, known: Array, steady: bool = False) -> Array:
        """inertia (H(T) - known) = inflow(T). A factor is used again for as long as it converges quickly."""
        temperature, sources, key, before = guess.copy(), self._sources(time), float(f"{inertia:.6g}"), np.inf
        for load, nodes in self.held.items():
            temperature[nodes] = Places(self.case, self.basis.doflocs[:, nodes]).given(load, time)
        damping, last = 1.0, np.zeros(1)
        for iteration in range(_MOST_ITERATIONS):
            if key not in self.factors:
                self.factors = dict(list(self.factors.items())[1 - _KEPT_FACTORS :])
                self.factors[key] = self._jacobian(temperature, time, inertia)
            stored = 0.0 if steady else inertia * (self.stored(temperature) - known)
            change = self.factors[key].solve((self._inflow(temperature, time) + sources - stored)[self.free])
            size = np.abs(change).max(initial=1e-300)
            # A step is held to half the temperature, and damped if a corner in a table has made it turn back.
            damping = damping / 2 if iteration > 5 and np.sum(change * last) < 0 else min(1.3 * damping, 1.0)
            temperature[self.free] += change * min(0.5 * temperature.max() / size, damping)
            if size < _SETTLED * np.abs(temperature - self.start).max() + 1e-10:
                return temperature
            if size > 0.3 * before:
                del self.factors[key]
            before, last = size, change
        raise SolveError(f"Newton's method does not converge at t = {time:.6g} s")

    def steady(self) -> Array:
        # A trace of inertia keeps the matrix regular while a boiling face is too cold to lose heat.
        return self._solve(
            self.start, 0.0, 1e-10 / np.ptp(self.body.mesh.p, axis=1).max() ** 2, self.start, steady=True
        )

    def _step(self, temperature: Array, start: float, end: float) -> Array:
        inertia, before = 1 / (_STAGE * (end - start)), self.stored(temperature) if start else self._stored_at_first()
        stage = self._solve(temperature, start + _STAGE * (end - start), inertia, before)
        known = before + (1 - _STAGE) / _STAGE * (self.stored(stage) - before)
        return self._solve(stage, max(end * _JUST_BEFORE, (start + end) / 2), inertia, known)

    def advanced(self, temperature: Array, start: float, end: float) -> Array:
        """One step; or several, if a boiling face reaches its crisis in it and is dry from then on."""
        for load, face in ((load, face) for load, face in self.faces.items() if load.type == "boiling" and not start):
            if self.materials(
                "initial_temperature", face.weights, face.regions, face.points
            ).max() > crisis_temperature(load):
                self.dry.add(load.name)
        after = self._step(temperature, start, end)
        for load in (load for load in self.faces if load.type == "boiling" and load.name not in self.dry):
            nodes = self.body.nodes(self.body.facets(load.on))
            was, now, crisis = temperature[nodes].max(), after[nodes].max(), crisis_temperature(load)
            if now > crisis:
                moment = start + (end - start) * max((crisis - was) / (now - min(was, crisis)), 1e-6)
                after = self._step(temperature, start, moment)
                self.dry.add(load.name)
                self.factors.clear()
                for early, late in zip(*np.interp([(0, 0.1, 0.4), (0.1, 0.4, 1)], [0, 1], [moment, end])):
                    after = self.advanced(after, early, late)
                return after
        return after

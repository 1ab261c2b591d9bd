"""Loads with a centre, which stand or move: jets and beams, and the shapes that heaters and burners share."""

import math
from dataclasses import replace

import numpy as np

from fem.case.bodies import MeshFile, Tube
from fem.case.heat import Beam, Flux, Jet, Spot
from fem.case.quantities import axes_of
from fem.case.reading.formula import Formula
from fem.case.schema import Case
from fem.loads.profile import Profile
from fem.loads.terms import Drive, Inflow, Setting, Term
from fem.loads.track import Bump, Track
from fem.loads.travelling import travelling

_GAUSSIAN_REACH = 4.5  # widths, at which it has fallen to 2e-9
_NOTABLE = 1e-3  # of a beam's absorbed power


def _axes(case: Case, count: int) -> list[int]:
    """Those along which the distance from a centre with so many coordinates counts."""
    if isinstance(case.body, Tube):
        return [2]
    names = case.body.coordinates
    return axes_of(names)[: count if count and isinstance(case.body, MeshFile) else len(names) - 1]


def centre_in_space(case: Case, heat: Spot, given: tuple[float, ...] = ()) -> tuple[float, float, float]:
    """Of the place `given`; by default, where it starts."""
    given, point = given or (heat.path[0][1:] if heat.path else heat.at), [0.0] * 3
    if isinstance(case.body, Tube):
        given = given or ((case.body.bore[0][1] + case.body.bore[-1][1]) / 2,)
    for axis, place in zip(_axes(case, len(given)), given):
        point[axis] = float(place)
    return point[0], point[1], point[2]


def counted_axes(case: Case, heat: Spot) -> list[int]:
    return _axes(case, len(heat.path[0]) - 1 if heat.path else len(heat.at))


def squared_distance(case: Case, heat: Spot) -> str:
    """A formula for it. A load on a path is written about the origin."""
    centre = (0.0,) * 3 if heat.path else centre_in_space(case, heat)
    squares = (f"({'xyz'[axis]} - {centre[axis]!r})^2" for axis in counted_axes(case, heat))
    return f"({' + '.join(squares) or 0})"


def placed(case: Case, heat: Spot, drive: Drive, width: float, reach: float, detail: float = 0.0) -> Drive:
    """Tells the meshers where a drive's profile lies, or sets it on its path."""
    if heat.path:
        places = np.array([centre_in_space(case, heat, row[1:]) for row in heat.path])
        axes = 1.0 * np.isin(range(3), counted_axes(case, heat))
        track = Track(np.array(heat.path)[:, 0], places, axes, width, detail or width, reach)
        return replace(drive, track=track, rough=False)
    return replace(drive, bumps=(Bump(centre_in_space(case, heat), width),))


def gaussian(setting: Setting, heat: Spot, drive: Drive, width: float, factor: str = "") -> Drive:
    """A drive times exp(-r² / width²), with `factor` added to the exponent."""
    # The floor keeps numbers too small to be normal out of the solve.
    text = f"exp(max({-(float(width) ** -2)!r}*{squared_distance(setting.case, heat)}{factor}, -200))"
    drive = replace(drive, profile=Profile(setting.formula(text)))
    return placed(setting.case, heat, drive, width, _GAUSSIAN_REACH * width)


def jet_terms(jet: Jet, setting: Setting) -> list[Term]:
    flux = gaussian(setting, jet, setting.drive(jet.peak, jet.history), jet.width)
    return [Inflow(name=jet.name, faces=jet.on, flux=flux)]


def beam_terms(beam: Beam, setting: Setting) -> list[Term]:
    case, power, depth = setting.case, setting.drive(beam.power, beam.history), beam.absorption_depth
    area = (math.pi * beam.width**2) ** (0.5 if case.body.coordinates in ("xz", "xy") else 1)
    power = replace(power, scale=power.scale * beam.absorptivity / area / (depth or 1))
    if not depth:
        return [Inflow(name=beam.name, faces=beam.on, flux=gaussian(setting, beam, power, beam.width))]
    top, total = beam.on == ("top",), case.depths[-1]
    first = case.layers[0 if top else -1]
    if (passed := math.exp(-first.thickness / depth)) > _NOTABLE:
        deeper = f"{passed:.1%} of the light passes {first.name!r}, and is absorbed below at the same rate; "
        setting.notes.append(
            f"{beam.name}: {deeper * (len(case.layers) > 1)}{math.exp(-total / depth):.1%} leaves through the far face."
        )
    source = gaussian(setting, beam, power, beam.width, f" + z/{depth!r}" if top else f" - (z + {total!r})/{depth!r}")
    return [Inflow(name=beam.name, regions=tuple(range(len(case.parts))), flux=source, beneath=beam.on, depth=depth)]


def moving_flux(heat: Flux, setting: Setting) -> Drive | None:
    """A formula's Gaussian spot that crosses the top or the bottom, or a face of a mesh."""
    case = setting.case
    if not isinstance(heat.value, Formula) or not (spot := travelling(heat.value.tree)):
        return None
    axes, names = np.flatnonzero(spot.axes).tolist(), case.body.coordinates
    if "r" in names or (case.layers and (axes != _axes(case, 0) or set(heat.on) - {"top", "bottom"})):
        return None
    drive, width = setting.drive(replace(heat.value, tree=spot.factor), heat.history), spot.decay**-0.5
    text = f"exp(max({-spot.decay!r}*({' + '.join('xyz'[axis] + '^2' for axis in axes)}), -200))"
    times = np.array([0.0, case.times[-1]])
    track = Track(times, spot.start + times[:, None] * spot.velocity, spot.axes, width, width, _GAUSSIAN_REACH * width)
    return replace(drive, profile=Profile(setting.formula(text)), track=track)

"""Heaters: a power spread evenly over a spot, or over the wall and bottom of a blind hole."""

import math

from fem.case.bodies import MeshFile
from fem.case.heat import Heater
from fem.loads.profile import Profile
from fem.loads.terms import Drive, Inflow, Setting, Term


def heater_face(name: str) -> str:
    """The face that the meshers make for a heater."""
    return f"heater {name}"


def heater_terms(heater: Heater, setting: Setting) -> list[Term]:
    history = setting.history(heater.history)
    radius = (heater.diameter or math.inf) / 2
    if isinstance(setting.case.body, MeshFile):
        inside = f"step({float(radius)!r}^2 - {setting.squared_distance(heater.at)})"
        spot = Drive(profile=Profile(setting.formula(inside)) if heater.diameter else None, history=history)
        return [Inflow(name=heater.name, faces=heater.on, flux=spot, total=heater.power)]
    if setting.case.body.coordinates == "xz":
        area = 2 * (radius + heater.depth)
    else:
        area = math.pi * radius * (radius + 2 * heater.depth)
    return [
        Inflow(name=heater.name, faces=(heater_face(heater.name),), flux=Drive(heater.power / area, history=history))
    ]

"""The generator's cases with any of the further features mixed in. A new feature gets a line here."""

import numpy as np
from generator import Dice, awkward_case

import fem


def _size(value):
    value = value.get("value", value.get("in_plane")) if isinstance(value, dict) else value
    return _size(value) if isinstance(value, dict) else float(np.mean(value))


class _Mixer:
    """Each method changes the case, or raises a LookupError where it has nothing to work on."""

    def __init__(self, seed):
        self.case, self.dice = awkward_case(seed), Dice([seed, 1])
        self.body, self.end = self.case["body"], self.case["time"].get("at", [0.0])[-1]
        self.parts = self.case.get("layer") or self.case["region"]
        self.total = sum(own.get("thickness", 0) for own in self.parts)

    def _pick(self, options):
        return options[0] and self.dice.one_of(options)

    def _heat(self, *kinds, key=None):
        heats = [own for own in self.case["heat"] if own["type"] in kinds]
        return self._pick([own for own in heats if key is None or isinstance(own.get(key), float | int)])

    def _material(self, part=None):
        return self.case["material"][(part or self._pick(self.parts))["material"]]

    def train(self):
        period = self.end / self.dice.between(2, 12)
        train = {"period": period, "width": period * self.dice.between(0.02, 0.7), "start": period * 0.13}
        cycle = {"points": [[0, 0], [0.2 * period, 2], [0.5 * period, 1.5], [period, 0]], "repeat": 3}
        self._heat("flux", "jet", "source", "heater", "beam")["history"] = self.dice.one_of([train, cycle])

    def timetable(self):
        kind, key = self._pick([("flux", "value"), ("convection", "ambient"), ("convection", "coefficient")])
        heat, times = self._heat(kind, key=key), [0, 0.21 * self.end, 0.21 * self.end, 0.6 * self.end]
        heat[key] = {"time": times, "value": [heat[key] * self.dice.between(0.85, 1.4) for _ in times]}

    def cooling_curve(self):
        heat = self._heat("convection", key="coefficient")
        values = [heat["coefficient"] * own for own in (1, self.dice.between(1.2, 4), self.dice.between(2, 5))]
        heat["coefficient"] = {"temperature": [300, 380, 520], "value": values}

    def spot(self):
        length, material = self.body.get("radius") or self.body["width"] / 2, self._material(self.parts[-1])
        capacity, conductivity = (
            _size(material["density"]) * _size(material["specific_heat"]),
            _size(material["conductivity"]),
        )
        reach = min(np.sqrt(conductivity * self.end / capacity), self.total) if self.end else self.total
        jet = {"type": "jet", "name": "spot", "peak": 150 * conductivity / reach, "decay": (0.2 * length) ** -2}
        self.case["heat"].insert(0, jet | ({"at": [-0.3 * length]} if "width" in self.body else {}))

    def beam(self):
        jet = self._heat("jet")
        peak, decay = jet.pop("peak"), jet.pop("decay")
        round_ = self.body["shape"] in ("disc", "slab") or self.body.get("section") == "axisymmetric"
        jet |= {"type": "beam", "power": 2 * peak * (np.pi / decay) ** (1 if round_ else 0.5), "absorptivity": 0.5}
        jet |= {"radius": (2 / decay) ** 0.5, "absorption_depth": self.total * self._pick([1e-9, 0.03, 0.5])}
        jet["absorption_depth"] *= jet["absorption_depth"] > 1e-8

    def path(self):
        heat, half = self._heat("jet", "beam", "burner"), self.body["width"] / 2
        start, middle = heat.pop("at")[0], self.dice.random.uniform(-0.6, 0.6) * half
        heat["path"] = [[0.1 * self.end, start], [0.55 * self.end, middle], [1.1 * self.end, -start]]

    def graded(self):
        upper, lower = self.case["layer"][:2][0], self.case["layer"][1]
        upper |= {"graded_to": lower["material"], "grading": self._pick([1, 1, 2, 0.7])}

    def directed(self):
        material = self._material()
        for name in self._pick([["conductivity"], ["expansion"], ["conductivity", "youngs_modulus", "expansion"]]):
            own = material[name]
            material[name] = {"in_plane": own, "through": _size(own) * self.dice.between(0.5, 2)}
        if "through" in str(material["youngs_modulus"]):
            material |= {"shear_modulus": 0.25 * _size(material["youngs_modulus"]), "poisson_ratio": 0.22}

    def uneven(self):
        self._pick(self.parts)["initial_temperature"] = self.dice.between(280, 600)

    def sloping(self):
        self.case["initial"] = {"temperature": {"formula": f"330 + 30*cos({2 / (self.total or 0.01)}*z)"}}

    def intrinsic(self):
        self._pick(self.parts)["intrinsic_stress"] = self.dice.between(1e7, 3e8) * self._pick([1, -1])

    def strengths(self):
        limits = {"tensile_strength": (1e7, 5e8), "compressive_strength": (1e8, 1e9), "melting_point": (620, 1500)}
        self._material().update({name: self.dice.between(*own) for name, own in limits.items()})

    def toughness(self):
        self.case["layer"][:-1][0]["toughness"] = self.dice.between(1, 200)
        self._material(self.parts[0])["fracture_toughness"] = self.dice.between(5e5, 5e6)

    def _stress(self, material):
        return _size(material["youngs_modulus"]) * _size(material["expansion"]) * self.dice.between(40, 250)

    def plasticity(self):
        material = self._material()
        material |= {"yield_strength": self._stress(material), "hardening": 0.05 * _size(material["youngs_modulus"])}
        material["hardening_rule"] = self._pick(["kinematic", "isotropic"])
        self.case["physics"] = self.case.get("physics", {}) | {"plasticity": True}

    def creep(self):
        material = self._material()
        law = {"rate": 5e-4 / (self.end or 1), "stress": self._stress(material), "exponent": self._pick([1, 3])}
        material["creep"] = law | {"activation_energy": 0}
        self.case["physics"] = self.case.get("physics", {}) | {"creep": True}

    def melting(self):
        melt = {"melting_point": self.dice.between(380, 480), "melting_range": self._pick([1e-9, 20]) // 1}
        self._material(self.parts[0]).update(melt, latent_heat=self.dice.between(1e4, 2e5))
        self.case["physics"] = {"latent_heat": True}

    def removal(self):
        self.case["removal"] = {"temperature": self.dice.between(400, 500), "heat": self.dice.between(1e4, 1e6)}

    def wave(self):
        self._material(self.parts[0])["relaxation_time"] = self.end * self.dice.between(0.01, 0.2)

    def defect(self):
        length, first = self.body.get("radius") or self.body["width"] / 2, self.case["layer"][0]
        place = {"at": [0.3 * length]} if "width" in self.body else {}
        flaws = [{"type": "crack", "at": [0.6 * length], "depth": 0.6 * first["thickness"]}]
        flaws += [{"type": "disbond", "below": "part0", "diameter": 0.4 * length} | place] * (len(self.parts) > 1)
        self.case["defect"] = [self._pick(flaws)]

    def slab(self):
        length = self.body.pop("radius")
        self.body |= {"shape": "slab", "size": [2 * length, 1.5 * length]}
        self.case["support"] = [own for own in self.case["support"] if own["on"] == "bottom"]
        self.case["heat"] = [own for own in self.case["heat"] if own.get("on") != "side" and "formula" not in str(own)]
        self.case["pressure"], spot = [], self._heat("jet", "heater", "beam")
        self.case["heat"].append(spot | {"at": [0.55 * length, 0.2 * length], "name": "second"})


# The second solver takes the first kind. For each feature, the share of the cases that try it.
COVERED = {"spot": 0.4, "beam": 0.5, "train": 0.25, "timetable": 0.4, "cooling_curve": 0.2, "path": 0.6}
COVERED |= {"graded": 0.2, "directed": 0.2, "uneven": 0.15, "sloping": 0.08}
COVERED |= {"intrinsic": 0.25, "strengths": 0.5, "toughness": 0.2}
FURTHER = {"slab": 0.5, "plasticity": 0.07, "creep": 0.05, "melting": 0.05, "removal": 0.2, "wave": 0.15}
FURTHER |= {"defect": 0.15}


def mixed_case(seed, features=COVERED | FURTHER):
    """Also the names of the features that it took. One that is refused beside the others is left out."""
    mixer, taken = _Mixer(seed), []
    for name, share in features.items():
        before = _copied(mixer.case)
        try:
            if mixer.dice.chance(share) and (mixer.end or name not in ("train", "timetable")):
                getattr(mixer, name)()
                fem.load(mixer.case)
                taken.append(name)
        except (LookupError, fem.InputError):
            mixer.case, mixer.body = before, before["body"]
            mixer.parts = before.get("layer") or before["region"]
    return mixer.case, taken


def _copied(value):
    if isinstance(value, dict):
        return {key: _copied(own) for key, own in value.items()}
    return [_copied(own) for own in value] if isinstance(value, list) else value

"""Seeded cases that mix all that the second solver covers, in awkward ways: the pulse between frames, the spot between
nodes, the film on a block of steel. A new feature gets a line here."""

import numpy as np
import skfem

SHAPES = ["plate"] * 8 + ["disc"] * 2 + ["strip"] * 2 + ["tube"] * 2 + ["mesh"] * 2
PLANE = ["plane-strain", "plane-stress", "generalized"]
RANGES = {
    "conductivity": (1.5, 150),
    "density": (2000, 9000),
    "specific_heat": (400, 1000),
    "youngs_modulus": (2e10, 3e11),
    "poisson_ratio": (0.15, 0.42),
    "expansion": (3e-6, 2e-5),
    "emissivity": (0.3, 0.9),
}


class Dice:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def between(self, low, high):
        """Evenly in the logarithm."""
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.4g}")

    def chance(self, share):
        return self.random.random() < share

    def one_of(self, options):
        return options[self.random.integers(len(options))]


def _material(dice, tables):
    material = {name: dice.between(*limits) for name, limits in RANGES.items()}
    for name in (name for name in RANGES if tables and dice.chance(0.3)):
        temperatures = sorted({round(dice.between(270, 800)) for _ in range(dice.one_of([2, 3, 5]))})
        most = 1.1 if name in ("poisson_ratio", "emissivity") else 1.4
        material[name] = {
            "temperature": temperatures,
            "value": [material[name] * dice.between(0.65, most) for _ in temperatures],
        }
        if name == "expansion":
            material[name] |= dice.one_of([{"kind": "instantaneous"}, {"kind": "mean", "reference": 273.15}])
    return material


def _history(dice, end):
    period, start = end / dice.between(1.3, 6), end * dice.between(0.02, 0.6)
    width = period * dice.between(0.003, 0.5)
    return dice.one_of(
        [
            [[0, 0], [start, 0], [start, 3], [start + width, 3], [start + width, 0.1]],
            [[0, 0], [start, 1.5], [start + period, -0.1], [start + 2 * period, 1]],
            {"formula": f"2*step({width} - t % {period})"},
            {"formula": f"1 + sin(2*pi*t/{period})"},
            {"formula": f"3*exp(-((t - {start})/{10 * width})^2)"},
            {"formula": f"min(t/{start}, 1)"},
        ]
    )


class _Setting:
    """What a load must know of the body so as to warm it by some hundred kelvin."""

    def __init__(self, dice, shape, faces, along, span, thickness, end, material):
        first = {name: np.mean(own["value"]) if isinstance(own, dict) else own for name, own in material.items()}
        self.dice, self.shape, self.faces, self.along, self.span, self.end = dice, shape, faces, along, span, end
        self.thickness, capacity = thickness, first["density"] * first["specific_heat"]
        reach = np.sqrt(first["conductivity"] * end / capacity) if end else thickness
        self.film = float(min(first["conductivity"] / reach, capacity * thickness / end if end else np.inf))

    def place(self):
        return float(np.interp(self.dice.random.uniform(0.15, 0.85), [0, 1], self.span))

    def varying(self, size, least=0.0):
        """A number, or a formula of place or time."""
        dice, name, length = self.dice, self.along, self.span[1] - self.span[0]
        shapes, width = ["1"] * 3, length * dice.between(0.15 if self.shape == "mesh" else 0.01, 0.3)
        if name:
            shapes += [
                f"exp(-(({name} - {self.place()})/{width})^2)",
                f"(1 + 0.5*cos({dice.between(2, 12) / length}*{name}))",
                *[f"step({self.place()} - {name})"] * (self.shape != "mesh" and not least),
            ]
        if self.end:
            shapes += [f"(1 - exp(-t/{self.end * dice.between(0.05, 1)}))"]
            shapes += [f"exp(-(({name} - {self.place()} - {0.2 * length / self.end}*t)/{0.2 * length})^2)"] * bool(
                name and dice.chance(0.3)
            )
        shape = dice.one_of(shapes)
        return least + size if shape == "1" else {"formula": f"{least} + {size}*{shape}"}

    def load(self, kind, face):
        dice, flux, length = self.dice, 150 * self.film * self.dice.between(0.3, 2), self.span[1] - self.span[0]
        timed = {"history": _history(dice, self.end)} if self.end and dice.chance(0.5) else {}
        at = {"at": [self.place()]} if self.along == "x" else {}
        size = length * dice.between(0.15 if self.shape == "mesh" else 0.02, 0.25)
        if kind == "source":
            return {"type": kind, "value": self.varying(flux / self.thickness)} | timed
        if kind == "heater":
            area = size if self.along == "x" else size**2
            hole = self.shape != "mesh" and face == "top" and dice.chance(0.5)
            keys = {"power": flux * area, "diameter": size, "depth": hole * self.thickness * dice.between(0.1, 0.7)}
            return {"type": kind, "on": face} | keys | at | timed
        burner = {"coefficient": self.film / 10, "decay": size**-2, "nozzle_radius": size, "stand_off": 15 * size}
        burner |= dice.one_of(
            [
                {},
                {"angle": 55, "oxidiser_excess": 0.85},
                {"pulsation": 0.3 * bool(self.end), "frequency": 2 / (self.end or 1)},
            ]
        )
        keys = {
            "flux": {"value": self.varying(flux)} | timed,
            "temperature": {"value": self.varying(dice.between(20, 200), 300)},
            "jet": {"peak": 2 * flux, "decay": size**-2} | at | timed,
            "convection": {
                "coefficient": self.varying(self.film * dice.between(0.2, 10), self.film / 10),
                "ambient": self.varying(dice.between(10, 300), 280),
            },
            "radiation": {"ambient": self.varying(dice.between(10, 500), 300)},
            "burner": burner | at,
            "boiling": {
                "curve": [[8, 20 * self.film], [40, self.film * dice.one_of([150, 4000] if self.end else [4000])]],
                "dry_coefficient": self.film / 9,
            },
        }
        return {"type": kind, "on": face} | keys[kind]


def _mesh(dice, length, thicknesses, section):
    """A rectangle in bands, with its inner vertices out of line, and its cells numbered anyhow."""
    levels = np.append(0, np.cumsum(thicknesses[::-1]))
    lines = (
        np.linspace(0, length, dice.one_of([4, 7])),
        np.interp(np.arange(0, len(levels) - 0.9, 0.5), range(len(levels)), levels),
    )
    grid = dice.one_of([skfem.MeshTri, skfem.MeshQuad]).init_tensor(*lines)
    inner = (grid.p[0] > 0) & (grid.p[0] < length)
    grid.p[0] += inner * dice.random.uniform(-0.04, 0.04, len(inner)) * length * (np.ptp(levels) > 0.1 * length)
    grid.p[0] += length * (section == "axisymmetric" and dice.chance(0.5))
    band = len(thicknesses) - np.searchsorted(levels, grid.p[1, grid.t].mean(axis=0))
    return grid.with_subdomains({f"part{index}": np.flatnonzero(band == index) for index in range(len(thicknesses))})


def _body(dice, shape, thicknesses, case):
    """Its faces, the loaded one first; the coordinate along that, and its range."""
    length = sum(thicknesses) * dice.between(2, 8 if shape == "mesh" else 25)
    if shape == "plate":
        case["body"]["restraint"] = dice.one_of(["free", "flat", "fixed"])
        return ["top", "bottom"], "", (0, length)
    if shape == "disc":
        case["body"]["radius"] = length
        return ["top", "bottom", "side"], "r", (0, length)
    if shape == "strip":
        case["body"] |= {"width": length, "section": dice.one_of(PLANE)}
        return ["top", "bottom", "left", "right"], "x", (-length / 2, length / 2)
    if shape == "tube":
        radius, way = sum(thicknesses) * dice.between(0.7, 20), dice.one_of([1, -1])
        bends = [[radius + 0.1 * length * dice.between(0.2, 1), 0.4 * length]] * dice.one_of([0, 1])
        bore = [[radius, 0], *bends, [radius + dice.one_of([0, 0.1 * length]), length]][::way]
        case["body"] |= {"bore": bore, "ends": dice.one_of(["free", "plane"])}
        return ["inner", "outer", "start", "end"], "z", (0, length)
    section = dice.one_of([*PLANE, "axisymmetric"])
    grid, (first, second) = _mesh(dice, length, thicknesses, section), "rz" if section == "axisymmetric" else "xy"
    case["body"] |= {"file": grid, "unit": "m", "section": section}
    faces = [f"{second}max", f"{second}min", f"{first}max", *[f"{first}min"] * bool(first == "x" or grid.p[0].min())]
    return faces, first, (float(grid.p[0].min()), float(grid.p[0].max()))


def awkward_case(seed):
    dice = Dice(seed)
    shape, count = dice.one_of(SHAPES), dice.one_of([1, 2, 2, 3])
    total, tables = dice.between(1e-3, 3e-2), dice.chance(0.6 if shape == "plate" else 0.2)
    thicknesses = [total * dice.between(0.2 if shape == "mesh" else 0.003, 0.6) for _ in range(count - 1)] + [total]
    case = {"body": {"shape": shape}, "material": {f"m{index}": _material(dice, tables) for index in range(count)}}
    faces, along, span = _body(dice, shape, thicknesses, case)
    parts = [{"name": f"part{index}", "material": f"m{index}"} for index in range(count)]
    for index, (part, thickness) in enumerate(zip(parts, thicknesses)):
        part |= {"stress_free_temperature": dice.between(250, 600)} if dice.chance(0.25) else {}
        part |= {"thickness": thickness} if shape != "mesh" else {}
        part |= (
            {"contact_resistance": dice.between(1e-6, 1e-3)}
            if shape != "mesh" and index < count - 1 and dice.chance(0.3)
            else {}
        )
    case["region" if shape == "mesh" else "layer"] = parts
    if shape == "mesh" and dice.chance(0.4):
        case["material"]["coat"] = _material(dice, False)
        case["coating"] = [
            {"name": "coat", "material": "coat", "on": faces[0], "thickness": total * dice.between(0.01, 0.1)}
        ]
    end = (
        0.0
        if dice.chance(0.25)
        else float(f"{total**2 / 1e-5 * dice.between(0.3 if shape == 'mesh' else 0.01, 3):.3g}")
    )
    case["time"] = (
        {"at": sorted({end, *(end * dice.between(0.1, 0.9) for _ in range(dice.one_of([0, 1, 2])))})}
        if end
        else {"steady": True}
    )
    case["initial"] = {"temperature": dice.one_of([293.15, 360.0])}
    setting = _Setting(dice, shape, faces, along, span, sum(thicknesses), end, case["material"][f"m{count - 1}"])
    aimed = ["jet", "heater", "burner"] * (shape in ("disc", "strip") or (shape == "mesh" and span[0] == 0))
    sinks = ["convection", "convection", "temperature", *["boiling"] * (shape == "plate" or dice.chance(0.2))]
    case["heat"] = [
        setting.load(dice.one_of(["flux", "flux", "source", "convection", "temperature", *aimed, *aimed]), faces[0])
    ]
    case["heat"] += [setting.load(dice.one_of(sinks), faces[1])] * (not end or dice.chance(0.6))
    case["heat"] += [setting.load(dice.one_of(["flux", "radiation", "convection"]), dice.one_of(faces))] * dice.chance(
        0.3
    )
    if shape != "plate":
        flat = case["body"].get("ends") == "plane"
        held = [dice.one_of(faces[2:] if flat else faces[1:]) for _ in range(dice.one_of([0, 1, 1, 2]))]
        case["support"] = [
            {"on": face, "type": "roller" if flat else dice.one_of(["fixed", "roller"])} for face in dict.fromkeys(held)
        ]
        for support in case["support"] if len(case["body"].get("bore", ())) > 2 else ():
            # A roller over a bend has no answer that is independent of the cells.
            support |= {"type": "fixed"} if support["on"] in faces[:2] else {}
    case["pressure"] = [{"on": faces[0], "value": setting.varying(dice.between(1e5, 3e7))}] * dice.chance(0.3)
    case["accuracy"] = (
        {"tolerance": 1e-2} if dice.chance(0.2 if shape == "plate" else 0.6) or (tables and shape != "plate") else {}
    )
    return case

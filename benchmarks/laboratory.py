"""Seeded trials of `compare` on synthetic pictures with a laboratory's faults, from a renderer of their own.

python benchmarks/laboratory.py 200      right models, and a quarter as many wrong ones
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.special import erfc, j0

import fem

SHAPE, PIXEL, PHASE_PER_METRE = (440, 520), 0.12e-3, 4 * np.pi / 632.8e-9
RADIUS, THICKNESS, MODULUS, RATIO, EXPANSION, CONDUCTIVITY = 0.025, 0.3e-3, 70e9, 0.3, 8e-6, 2.8
SOLID = {"conductivity": CONDUCTIVITY, "density": 2650.0, "specific_heat": 800.0, "youngs_modulus": MODULUS}
SOLID |= {"poisson_ratio": RATIO, "expansion": EXPANSION}
HIDDEN = 2 * np.pi / 50  # radians: a picture is not expected to tell a smaller misfit
BEAM, SECONDS = 0.008, 30.0
Y, X = (np.mgrid[: SHAPE[0], : SHAPE[1]] - (np.array(SHAPE)[:, None, None] - 1) / 2) * PIXEL
RADII = np.hypot(X, Y)


def plate(pressure: float, relaxed: float = 0.0) -> tuple[np.ndarray, dict, str]:
    """Kirchhoff's clamped disc. A share of its edge moment may be `relaxed`, which the case does not know."""
    stiffness, inside = MODULUS * THICKNESS**3 / 12 / (1 - RATIO**2), RADIUS**2 - RADII**2
    lift = -pressure / 64 / stiffness * inside * (inside + relaxed * 4 * RADIUS**2 / (1 + RATIO))
    case = {"body": {"shape": "disc", "radius": RADIUS}, "layer": [{"material": "solid", "thickness": THICKNESS}]}
    case |= {"pressure": [{"value": pressure}], "support": [{"on": "side", "type": "fixed"}]}
    return np.where(inside > 0, lift, np.nan), case, "pressure.1.value"


def heated(power: float, wider: float = 0.0) -> tuple[np.ndarray, dict, str]:
    """A half-space under a Gaussian beam, by Hankel's transform: each wave lifts by 2 (1 + ν) α times the integral of
    its temperature against exp(-k z). The beam may be `wider` than the case says."""
    waves, radii = np.linspace(0.05, 1500, 6000), np.linspace(0, RADII.max(), 400)
    spread = waves * np.sqrt(CONDUCTIVITY / 2650 / 800 * SECONDS)
    stored = 1 - erfc(spread) * (1 - 2 * spread**2) - 2 * spread * np.exp(-(spread**2)) / np.sqrt(np.pi)
    flux = power / 2 / np.pi * np.exp(-((waves * BEAM * (1 + wider)) ** 2) / 8)
    lift = (1 + RATIO) * EXPANSION / CONDUCTIVITY * j0(np.outer(radii, waves)) @ (flux * stored / waves)
    case = {"body": {"shape": "disc", "radius": 0.6}, "layer": [{"material": "solid", "thickness": 0.6}]}
    case |= {"heat": [{"type": "beam", "power": power, "radius": BEAM}]}
    return np.interp(RADII, radii, lift * (waves[1] - waves[0])), case, "heat.beam.power"


def speckle(random: np.random.Generator, size: float) -> np.ndarray:
    """The field behind a round pupil, with a mean power of 1."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, SHAPE), indexing="ij")
    field = np.fft.ifft2((np.hypot(down, across) < 0.5 / size) * np.exp(2j * np.pi * random.random(SHAPE)))
    return field / np.sqrt(np.mean(np.abs(field) ** 2))


def misfit(lift: np.ndarray, contrast: np.ndarray | float) -> float:
    """In radians, beside a piston, and where the fringes have a contrast of 0.3 or more."""
    weights = np.isfinite(lift) * np.square(contrast) * np.greater(contrast, 0.3)
    return PHASE_PER_METRE * float(np.cov(np.nan_to_num(lift).ravel(), aweights=weights.ravel())) ** 0.5


def render(lift: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, str, str, np.ndarray | float]:
    """Eight bits, their kind, a description, and the fringes' contrast."""
    size, style = np.exp(random.uniform(0, np.log(8))), random.choice(["plain", "fading", "halftone", "phase"])
    phase = (
        PHASE_PER_METRE * np.nan_to_num(lift) + random.uniform(0, 7) + (X * random.normal() + Y * random.normal()) * 60
    )
    field, about = speckle(random, size), f"{style}, speckle of {size:.1f}"
    if style == "phase":
        phase += np.angle((field + 0.45 * speckle(random, size)) * field.conj())
        return (
            (np.where(np.isnan(lift), random.random(SHAPE), phase / 2 / np.pi) % 1 * 256).astype(np.uint8),
            "phase",
            about,
            1.0,
        )
    orders = np.abs(lift - np.nanmin(lift)) / (np.nanmax(lift) - np.nanmin(lift))
    contrast = random.uniform(0.7, 1) * (np.exp(-((1.6 * np.nan_to_num(orders)) ** 2)) if style == "fading" else 1)
    light = np.exp(-((X - 0.01 * random.normal()) ** 2 + Y**2) / 0.05**2) * np.where(np.isnan(lift), 0.05, 1)
    grey = (0.35 * light * np.abs(field) ** 2 * (1 + contrast * np.cos(phase))).clip(0, 1) ** random.uniform(0.45, 1)
    if style == "halftone":
        grey = 1.0 * (grey > 0.5 + (np.cos((X + Y) / PIXEL * 1.1) + np.cos((X - Y) / PIXEL * 1.1)) / 4)
    return (8 + 240 * grey + random.normal(0, 2, SHAPE)).clip(0, 255).astype(np.uint8), "intensity", about, contrast


def trial(seed: int, wrong: bool = False) -> dict:
    """With 4 to 16 fringes, and a start up to 30 times too large or too small."""
    random = np.random.default_rng([seed, wrong])
    model, fault = (plate, heated)[seed % 2], wrong * np.exp(random.uniform(np.log(0.03), 0))
    unit = model(1.0, fault)[0]
    truth = random.uniform(4, 16) * 2 * np.pi / PHASE_PER_METRE / (np.nanmax(unit) - np.nanmin(unit))
    picture, kind, about, contrast = render(truth * unit, random)
    _, case, path = model(truth * 30 ** random.uniform(-1, 1))
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(picture).save(image := Path(folder, "picture.png"))
        case |= {"material": {"solid": SOLID}, "time": {"at": [SECONDS]}}
        case |= {"measurement": [{"image": str(image), "kind": kind, "pixel_size": PIXEL}]}
        start, summary = time.perf_counter(), fem.compare(case, fit=path).summary
    value, deviation = (summary["fitted"][path][key] for key in ("value", "uncertainty"))
    found = {"seed": seed, "about": about, "fault": fault, "agrees": summary["agrees"], "reason": summary["reason"]}
    found |= {"off": value / truth - 1, "deviations": abs(value - truth) / (deviation or np.nan)}
    found |= {key: summary["measurements"][0][key] for key in ("seen", "explained")}
    found["hidden"] = wrong and summary["agrees"] and misfit(truth * unit - value * model(1.0)[0], contrast) < HIDDEN
    return found | {"flaws": len(summary["anomalies"]), "seconds": time.perf_counter() - start}


def main(count: int) -> None:
    with ProcessPoolExecutor() as pool:
        right = list(pool.map(trial, range(count)))
        wrong = list(pool.map(trial, range(count // 4), [True] * count))
    good = [own for own in right if own["agrees"] and abs(own["off"]) < 0.02]
    fooled = [own for own in wrong if own["deviations"] > 4]
    for own in [own for own in right if own not in good or own["flaws"]] + fooled:
        print(own)
    print(f"{len(good)} of {count} right models agree within 2 %; {sum(own['flaws'] > 0 for own in right)} list a flaw")
    shares = (np.mean([own["deviations"] < bound for own in good]) for bound in (1, 2, 3))
    print("within one, two and three deviations:", *(f"{own:.0%}" for own in shares))
    agreeing = sum(own["agrees"] for own in wrong)
    print(f"{agreeing} of {len(wrong)} wrong models agree, {len(fooled)} of them more than four deviations out")
    print(f"in {sum(own['hidden'] for own in fooled)} of those the picture cannot tell")


if __name__ == "__main__":
    main(int(sys.argv[1]))

"""Synthetic interferograms, and seeded trials of `compare` on them.

python benchmarks/synthetic.py example    remakes cases/synthetic-fringes.png
python benchmarks/synthetic.py 40         fits 40 pictures, and counts how often the stated uncertainty covers the truth
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import fem

HEATERS = ("left", "middle", "right")
KINDS = (None, "inclusion or disbond", "crack")
PHASE_PER_METRE = 4 * np.pi / 632.8e-9


def pixel_places(columns: int, rows: int, size: float) -> np.ndarray:
    """[row, column, (x, y)], with the origin at pixel (columns / 2, rows / 2)."""
    return np.stack(np.meshgrid(np.arange(columns) - columns / 2, rows / 2 - np.arange(rows)), axis=-1) * size


def lift_phase(case: fem.Case, places: np.ndarray, frame: int = -1) -> np.ndarray:
    points = np.pad(places.reshape(-1, 2), ((0, 0), (0, 1)))
    lift = fem.solve(case).sample("displacement_z", points, strict=False)[frame]
    return PHASE_PER_METRE * np.nan_to_num(lift).reshape(places.shape[:2])


def blister(places: np.ndarray, at: tuple[float, float]) -> np.ndarray:
    return 3.5 * np.exp(-((places - at) ** 2).sum(axis=-1) / 0.003**2)


def crack(places: np.ndarray, at: tuple[float, float], angle: float = 0.0) -> np.ndarray:
    x, y = np.moveaxis((places - at) @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], -1, 0)
    return 2 * np.sign(x) * np.exp(-np.abs(x) / 0.003 - (y / 0.005) ** 2)


def photograph(phase: np.ndarray, seed: int, grain: float = 0.6, gamma: float = 1.0) -> np.ndarray:
    """8 bits, with a random piston and tilt, uneven light, speckle blurred over `grain` pixels, and saturation."""
    random = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(-0.5, 0.5, size) for size in phase.shape), indexing="ij")
    phase = phase + random.uniform(0, 2 * np.pi) + random.uniform(-8, 8) * x + random.uniform(-8, 8) * y
    light = np.exp(-((x - random.uniform(-0.3, 0.3)) ** 2 + (y - random.uniform(-0.3, 0.3)) ** 2) / 0.5)
    speckle = (ndimage.gaussian_filter(random.normal(size=(2, *phase.shape)), (0, grain, grain)) ** 2).sum(axis=0)
    brightness = 10 + 130 * light * speckle / speckle.mean() * (1 + 0.9 * np.cos(phase)) / 2
    return np.clip(255 * (brightness / 255) ** gamma + random.normal(0, 2, phase.shape), 0, 255).astype(np.uint8)


def with_powers(powers: np.ndarray) -> fem.Case:
    return fem.load("photograph", {f"heat.{name}.power": power for name, power in zip(HEATERS, powers)})


def trial(seed: int, folder: Path) -> dict:
    """Powers up to 25 % from the start; a blister, a crack or neither, of any direction and of varying height; varying
    speckle and film. Returns the truth and the summary."""
    random, places = np.random.default_rng(seed), pixel_places(600, 400, 0.15e-3)
    powers = 3 / random.uniform(0.75, 1.25, 3)
    at = (random.uniform(-0.028, 0.028), random.choice([-1, 1]) * random.uniform(0.008, 0.013))
    flaw = (None, blister, partial(crack, angle=random.uniform(0, np.pi)))[seed % 3]
    height, grain, gamma = random.uniform(0.75, 1.25), random.uniform(0.4, 1.0), random.uniform(0.5, 1.0)
    phase = lift_phase(with_powers(powers), places) + (height * flaw(places, at) if flaw else 0)
    picture = photograph(phase, seed, grain, gamma)
    Image.fromarray(picture).save(folder / "trial.png")
    case = fem.load("photograph", {"measurement.1.image": str(folder.absolute() / "trial.png")})
    return {"powers": powers, "at": at if flaw else None, "summary": fem.compare(case, fit="heat.*.power").summary}


def main(argument: str) -> None:
    if argument == "example":
        places = pixel_places(600, 400, 0.15e-3)
        phase = lift_phase(with_powers(np.array([3.3, 2.7, 3.1])), places) + blister(places, (0.011, 0.012))
        Image.fromarray(photograph(phase, 1)).save(Path(__file__).parents[1] / "cases" / "synthetic-fringes.png")
        return
    scores, misses, gaps, right = [], [], [], dict.fromkeys(KINDS, 0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(argument)):
            own, kind = trial(seed, Path(folder)), KINDS[seed % 3]
            fitted, anomalies = own["summary"]["fitted"].values(), own["summary"]["anomalies"]
            misses += [abs(entry["value"] / power - 1) for entry, power in zip(fitted, own["powers"])]
            scores += [
                abs(entry["value"] - power) / (entry["uncertainty"] or np.nan)
                for entry, power in zip(fitted, own["powers"])
            ]
            gaps += [np.hypot(*np.subtract(entry["at"], own["at"])) for entry in anomalies if own["at"]]
            right[kind] += own["summary"]["agrees"] and [entry["kind"] for entry in anomalies] == [kind] * bool(kind)
    print(f"{len(scores)} powers: the worst is {max(misses):.2%} off")
    print("within one, two and three stated deviations:", *(f"{np.mean(np.less(scores, n)):.1%}" for n in (1, 2, 3)))
    print("right verdict and anomalies:", ", ".join(f"{count} {kind or 'sound'}" for kind, count in right.items()))
    print(f"the worst place is {max(gaps) * 1e3:.1f} mm off")


if __name__ == "__main__":
    main(sys.argv[1])

"""Cases built in code."""

import os
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import fem

ROOT = Path(__file__).parents[1]
REST = 293.15
ROCK = {
    "conductivity": 2.8,
    "density": 2650.0,
    "specific_heat": 800.0,
    "youngs_modulus": 5e10,
    "poisson_ratio": 0.25,
    "expansion": 8e-6,
}
STEEL = {
    "conductivity": 16.0,
    "density": 7900.0,
    "specific_heat": 500.0,
    "youngs_modulus": 1.95e11,
    "poisson_ratio": 0.29,
    "expansion": 1.66e-5,
}
STRENGTHS = {"compressive_strength": 1.7e8, "tensile_strength": 9e6, "melting_point": 1488.0}
PLATE, DISC = {"shape": "plate"}, {"shape": "disc", "radius": 0.1}
FLUX, JET = {"type": "flux", "value": 2e5}, {"type": "jet", "peak": 1e6, "decay": 4000.0}
COOLED = {"type": "convection", "on": "bottom", "coefficient": 1e4, "ambient": REST}
ROLLERS, GLUED = {"on": "side", "type": "roller"}, {"on": "bottom", "type": "fixed"}


def document(
    body=PLATE, heat=(FLUX,), layers=((ROCK, 0.002), (STEEL, 0.005)), times=(0.5, 2.0), tolerance=None, **tables
):
    """A layer is (material, thickness) or (material, thickness, further keys). No times is a steady case."""
    return {
        "body": body,
        "layer": [
            {"name": f"layer{i}", "material": f"m{i}", "thickness": own[1], **dict(*own[2:])}
            for i, own in enumerate(layers)
        ],
        "material": {f"m{i}": dict(own[0]) for i, own in enumerate(layers)},
        "heat": list(heat),
        "time": {"at": list(times)} if len(times) else {"steady": True},
        "accuracy": {"tolerance": tolerance} if tolerance else {},
    } | tables


def mesh_case(file, section="plane-strain", unit="m", regions=("all",), **tables):
    body = {"shape": "mesh", "file": str(file), "unit": unit, "section": section}
    return {
        "body": body,
        "region": [{"name": name, "material": "m"} for name in regions],
        "material": {"m": ROCK},
        "time": {"steady": True},
        "heat": [{"type": "temperature", "on": "boundary", "value": 300}],
    } | tables


def solved(*arguments, **options):
    return fem.solve(document(*arguments, **options))


def saved(content, name="case.toml"):
    Path(name).write_text(tomli_w.dumps(content), encoding="utf-8")
    return name


def assert_close(values, expected, share, scale=None):
    """Within a share of the largest expected magnitude."""
    np.testing.assert_allclose(
        values, np.broadcast_to(expected, np.shape(values)), rtol=0, atol=share * (scale or np.abs(expected).max())
    )


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


def samples(kind):
    """Other people's meshes or pictures, which are not ours to ship. COATFEM_SAMPLES names their folder."""
    folder = Path(os.environ.get("COATFEM_SAMPLES", "absent"), kind)
    if not folder.is_dir():
        pytest.skip("the third-party samples are absent")
    return folder

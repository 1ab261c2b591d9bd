"""A slab with holes against a wide block: how far off it is, and how much of its stated error that uses."""

import numpy as np
from measure import print_table

import fem

rows, random = [], np.random.default_rng(0)
for spacing in 0.008, 0.012, 0.02, 0.03:
    changes = {
        "heat.left.at.x": -spacing,
        "heat.right.at.x": spacing,
        "time.at": [60],
        "probe.between.at.x": spacing / 2,
        "body.size": [0.18, 0.14],
    }
    block, slab = (
        fem.solve(fem.load("three-heaters-block", changes | {"body.shape": shape})) for shape in ("block", "slab")
    )
    # Above the singular corners at the holes' bottoms.
    scattered = random.uniform([0, 0, -0.008], [spacing + 0.012, 0.012, 0], (4000, 3))
    points, row = np.vstack([[spacing / 2, 0, 0], [0, 0.006, 0], scattered]), [f"{spacing * 1e3:g} mm"]
    for quantity, rest in ("temperature", 293.15), ("displacement_z", 0), ("von_mises", 0):
        solid, summed = (own.sample(quantity, points, strict=False)[0] - rest for own in (block, slab))
        shares = (summed - solid)[:2] / np.abs(solid[:2]).max()
        stated, unsure = (own.error(quantity, points, strict=False)[0] for own in (slab, block))
        used = np.nanmax((np.abs(summed - solid) - unsure) / stated, initial=0)
        row.append(f"{shares[0]:+.1%}, {shares[1]:+.1%}; {used:.2f}")
    rows.append(row)
print_table(["spacing", "temperature rise", "lift", "von Mises stress"], rows)

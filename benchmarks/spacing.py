"""How far a slab's superposition is from true 3D, against the spacing of three heaters in tuff, at 60 s."""

import numpy as np
from measure import print_table

import fem

rows = []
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
    points, row = [[spacing / 2, 0, 0], [0, 0.006, 0]], [f"{spacing * 1e3:g} mm"]
    for quantity, rest in ("temperature", 293.15), ("displacement_z", 0), ("von_mises", 0):
        solid = block.sample(quantity, points)[0] - rest
        shares = (slab.sample(quantity, points)[0] - rest - solid) / np.abs(solid).max()
        row.append(
            f"{shares[0]:+.1%}, {shares[1]:+.1%} (± {block.error(quantity, points).max() / np.abs(solid).max():.1%})"
        )
    rows.append(row)
print_table(["spacing", "temperature rise", "lift", "von Mises stress"], rows)

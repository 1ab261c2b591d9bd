"""A slab with holes against a wide block: how far off it is, with its echoes and without."""

import numpy as np
from measure import print_table

import fem
from fem.solver.estimate import by_family

rows, random = [], np.random.default_rng(0)
for spacing in 0.008, 0.016:
    changes = {
        "heat.left.at.x": -spacing,
        "heat.right.at.x": spacing,
        "time.at": [60],
        "probe.between.at.x": spacing / 2,
        "body.size": [0.3, 0.3],
    }
    block = fem.solve(fem.load("three-heaters-block", changes | {"accuracy.size_limit": 200_000}))._frames
    solid = block.fields.sample(random.uniform([0, 0, -0.02], [spacing + 0.012, 0.012, 0], (4000, 3)))
    solid, shares = solid[(solid.regions >= 0) & (solid.zones < 0)], []
    for plain in False, True:
        slab = fem.solve(fem.load("three-heaters-block", changes | {"body.shape": "slab", "body.superposition": plain}))
        sample = slab._frames.fields.sample(solid.points)
        gaps = by_family(np.abs(sample.states - solid.states))
        shares.append((np.nanmax(gaps, axis=0) / block.scales)[:, 0])
        used = np.nanmax(gaps / (sample.errors + solid.errors), axis=0)[:, 0]
        print(
            f"{spacing} m, superposition {plain}: uses {used.round(2)} of the errors", slab._frames.errors, block.errors
        )
    rows.append([f"{spacing * 1e3:g} mm", *(f"{own:.2%}; {summed:.1%}" for own, summed in zip(*shares))])
print_table(["spacing", "temperature", "displacement", "stress"], rows)

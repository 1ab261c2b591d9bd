"""The figures of docs/published.md."""

import numpy as np
from measure import print_table

import fem
from fem.output.text import show

GRID = {"limits.times": np.geomspace(5e-3, 1e3, 120), "limits.depths": np.geomspace(5e-5, 5e-3, 60)}
PRINTED_STRENGTHS = {"granite": "21 MPa", "quartz": "4 MPa", "teschenite": "8 MPa"}

rows = []
for rock, strength in PRINTED_STRENGTHS.items():
    for name, changes in (
        ("classical", {}),
        ("stress", {"limits.criteria": "stress"}),
        (f"classical, {strength}", {f"material.{rock}.tensile_strength": strength}),
    ):
        found = fem.find_limits(fem.load(f"limits-{rock}", GRID | changes)).summary
        window = " to ".join(f"{flux / 1e6:.2g}" for flux in found["spalling_window"])
        flake, energy = found["thickest_flake"]["depth"], found["least_specific_energy"]["value"]
        rows.append([rock, name, window, f"{flake * 1e3:.2g}", f"{energy / 1e9:.2g}"])
print_table(["rock", "criteria", "spalling window, MW/m²", "thickest flake, mm", "least Q, GJ/m³"], rows)

rows = []
for rock in PRINTED_STRENGTHS:
    moments = {"limits.times": [0.09, 0.11, 0.47, 2.2], "limits.depths": [2e-4, 5e-4, 2.5e-3]}
    found = fem.find_limits(fem.load(f"limits-{rock}", moments)).summary
    fluxes = found["melting"][0], found["compression"][2][3], found["tension"][3], *found["compression"][1][1:3]
    rows.append([rock, *(f"{flux / 1e6:.2g}" for flux in fluxes)])
print_table(
    ["MW/m²", "melts by 0.09 s", "2.5 mm flake by 2.2 s", "tension by 2.2 s", "0.5 mm flake by 0.11 s", "by 0.47 s"],
    rows,
)

rows = []
for wall in "copper", "steel":
    found = fem.find_limits(fem.load(f"limits-on-{wall}", {"limits.times": [0.09, 100]})).summary
    coating, metal = found["layers"]["coating"], found["layers"]["wall"]
    columns = coating["melting"], coating["compression"], coating["tension"], metal["compression"]
    rows.append(
        [found["title"][16:], *(" / ".join(show(flux and flux / 1e6, digits=2) for flux in own) for own in columns)]
    )
print_table(["MW/m² by 0.09 s / 100 s", "coating melts", "spalls", "cracks", "wall yields"], rows)

ROCK = {
    "body": {"shape": "plate", "restraint": "flat"},
    "layer": [{"material": "granite", "thickness": "1 m"}],
    "material": {"granite": {"weibull": {"modulus": 20, "scale": "70 MPa"}}},
    "initial": {"temperature": "20 °C"},
    "removal": {"temperature": "weibull"},
    "time": {"at": [60.0]},
}
rows = []
for flux in 0.3e6, 0.9e6, 2.9e6, 7.4e6:
    found = fem.solve(fem.load(ROCK | {"heat": [{"type": "flux", "value": flux}]})).summary["removal"]
    warmth, speed, flake = (found[key][0] for key in ("temperature", "speed", "flake_thickness"))
    sizes = found["onset"]["time"], 3600 * speed, 1e3 * flake, flux / speed / 1e9
    rows.append([f"{flux / 1e6:g}", f"{warmth - 273.15:.0f}", *(f"{own:.2g}" for own in sizes)])
print_table(["flux, MW/m²", "spalls at, °C", "from, s", "speed, m/h", "flake, mm", "energy, GJ/m³"], rows)

"""Points that cover a slab's window: rings about every heater and jet, and a coarse grid between them."""

from dataclasses import dataclass

import numpy as np

from fem._types import Array

_SPOKES, _ACROSS = 12, 5


@dataclass(frozen=True)
class Plan:
    """Each point is at a radius and an angle from the centre that `owners` names, with the `steps` to the next ones.
    Points that are close share a number in `groups`."""

    points: Array
    owners: Array
    polar: Array
    steps: Array
    groups: Array
    centres: Array
    bounds: Array  # the window, widened to take in every heater

    def place(self, owners: Array, polar: Array) -> Array:
        points = self.centres[owners] + polar[:, :1] * np.column_stack([np.cos(polar[:, 1]), np.sin(polar[:, 1])])
        return points.clip(*self.bounds)


def plan_of(centres: Array, rings: list[Array], window: tuple[float, float]) -> Plan:
    """`rings` has the radii for each centre. A ring is left out where another centre has finer ones."""
    half = np.divide(window, 2)
    reaches = np.array([own[min(len(own) - 1, 12)] for own in rings]).reshape(-1, 1)
    outside = (np.abs(centres) > half).any(axis=1, keepdims=True)
    bounds = np.array(
        [
            np.vstack([-half, centres - reaches * outside]).min(axis=0),
            np.vstack([half, centres + reaches * outside]).max(axis=0),
        ]
    )
    grid = np.stack(np.meshgrid(*np.linspace(bounds[0], bounds[1], _ACROSS).T), axis=-1).reshape(-1, 2)
    polar = np.column_stack([np.hypot(*grid.T), np.arctan2(grid[:, 1], grid[:, 0])])
    rows = [
        np.column_stack(
            [
                np.full(len(grid), len(centres)),
                polar,
                np.tile([half.max() / 2, 0.5], (len(grid), 1)),
                np.arange(len(grid)),
            ]
        )
    ]
    for owner, radii in enumerate(rings):
        ring, spoke = np.divmod(np.arange(_SPOKES - 1, len(radii) * _SPOKES), _SPOKES)
        angles, steps = 2 * np.pi * spoke / _SPOKES, np.gradient(radii)[ring]
        points = centres[owner] + radii[ring, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        distances = np.linalg.norm(points[:, None] - centres, axis=2)
        spacings = [
            np.hypot(np.interp(away, own, np.gradient(own)), 2 * np.pi * away / _SPOKES)
            for away, own in zip(distances.T, rings)
        ]
        kept = (spacings[owner] <= 1.3 * np.min(spacings, axis=0)) & (
            (points >= bounds[0]) & (points <= bounds[1])
        ).all(axis=1)
        columns = (
            np.full(len(ring), owner),
            radii[ring],
            angles,
            steps,
            np.full(len(ring), 2 * np.pi / _SPOKES),
            ring // 4 * _SPOKES + spoke // 3,
        )
        rows.append(np.column_stack(columns)[kept])
    table = np.concatenate(rows)
    owners, groups = table[:, 0].astype(int), np.unique(table[:, [0, 5]], axis=0, return_inverse=True)[1].ravel()
    plan = Plan(
        np.zeros((len(table), 2)),
        owners,
        table[:, 1:3],
        table[:, 3:5],
        groups,
        np.vstack([centres, [0.0, 0.0]]),
        bounds,
    )
    plan.points[...] = plan.place(owners, plan.polar)
    return plan

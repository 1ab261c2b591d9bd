"""Seeks a load's centre, or a picture's origin, over the whole picture: its pattern of fringes is moved to where the
spacing and direction of the picture's own agree with it best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.optics.filters import pixel_grid, slopes_of
from fem.optics.matching import Sampler, Spectrogram
from fem.optics.photograph import mapped
from fem.studies.comparison.fit_model import FitModel

_FACTORS = np.geomspace(0.01, 100, 62)  # on a load that is fitted too
_RIVALS = 2


def _groups(model: FitModel) -> dict[str, list[int]]:
    """The coordinates that are fitted, for each load and for the first picture's origin."""
    found: dict[str, list[int]] = {}
    for index, own in enumerate(model.unknowns):
        owner, key, axis = own.path.rsplit(".", 2) if own.place else ("", "", "")
        if (
            own.shown
            and axis in ("x", "y")
            and (own.slot[0] == 0 and key == "origin" if own.slot else owner.startswith("heat."))
        ):
            found.setdefault(owner, []).append(index)
    return found


def _without(model: FitModel, name: str) -> FitModel:
    """The same with one load switched off."""
    heats = tuple(own.scaled(0.0) if own.name == name else own for own in model.case.heats)
    unknowns = [
        replace(own, slot=(-1, 0)) if own.strength and own.path.startswith(f"heat.{name}.") else own
        for own in model.unknowns
    ]
    return FitModel(replace(model.case, heats=heats), unknowns, model.originals, model.progress, model.solves.workers)


def _places(
    model: FitModel, sampler: Sampler, spectra: Spectrogram, values: Array, owner: str, axes: list[int]
) -> Iterator[Array]:
    photograph, spacing, name = (
        model.placed(values, 0, sampler.photograph),
        spectra.size / 8,
        owner.removeprefix("heat."),
    )
    heat = next((own for own in model.case_at(values).heats if own.name == name and owner != name), None)
    centre = photograph.pixels(np.array([*getattr(heat, "at", ()), 0.0, 0.0][:2]))
    counts = np.ceil(np.array(photograph.signal.shape) / spacing).astype(int)
    around = centre + spacing * (pixel_grid(2 * counts + 1) - counts[::-1])
    pattern, rest = model.phase(values, 0, photograph, around), np.zeros((len(spectra.centres), 2), np.float32)
    if heat and (len(model.case.heats) > 1 or model.case.pressures):
        others = _without(model, name)
        pattern -= others.phase(values, 0, photograph, around)
        ahead, behind = (
            others.phase(values, 0, photograph, spectra.centres[:, None] + side * np.eye(2)) for side in (1, -1)
        )
        rest = (ahead - behind) / 2
    places = spacing * np.stack(np.meshgrid(*(np.arange(0, own, 2) for own in counts[::-1])), axis=-1)
    moving = np.isin(["x", "y"], [model.unknowns[own].path[-1] for own in axes])
    places = np.where(moving, places, centre)
    places = places[: None if moving[1] else 1, : None if moving[0] else 1]
    offsets = (np.rint((spectra.centres - places[:, :, None]) / spacing).astype(int) + counts[::-1]).clip(
        0, 2 * counts[::-1]
    )
    slopes = slopes_of(pattern, spacing)[offsets[..., 1], offsets[..., 0]]
    loads = [
        index
        for index, own in enumerate(model.unknowns)
        if own.shown and own.strength and (not heat or own.path.startswith(owner + "."))
    ]
    usual = np.nanpercentile(np.linalg.norm(slopes[::3, ::3], axis=-1), 90) * spectra.size
    factors = _FACTORS[(usual * _FACTORS > 3) & (usual * _FACTORS < 3 * spectra.size)] if loads else np.ones(1)
    if not len(factors):
        return
    votes = np.array([spectra.votes(rest + np.float32(own) * slopes) for own in factors])
    peaks = np.argwhere(votes == ndimage.maximum_filter(votes, (9, 7, 7)))
    for factor, row, column in peaks[np.argsort(-votes[tuple(peaks.T)])[:_RIVALS]]:
        pixel, found = places[row, column], values.copy()
        place = mapped(photograph.placement, pixel) if heat else np.add(photograph.corner, photograph.step * pixel)
        found[axes] = [place["xy".index(model.unknowns[own].path[-1])] for own in axes]
        found[loads] *= factors[factor]
        yield found


def located(model: FitModel, samplers: list[Sampler], start: Array) -> list[Array]:
    """Guesses from the first picture, the likeliest first. Several loads are placed one after the other."""
    if not (groups := _groups(model)) or min(samplers[0].fringes.shape) < 40:
        return []
    spectra, found = Spectrogram(samplers[0].fringes), [start]
    for owner, axes in groups.items():
        model.progress(f"seeking {owner} over the picture")
        found = [
            own for own in _places(model, samplers[0], spectra, found[0], owner, axes) if model.allows(own)
        ] or found
    return [own for own in found if own is not start]

"""Brings the unknowns to within a fringe of the pictures, from a start that may be far off."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from fem._types import Array
from fem.errors import InputError, SolveError
from fem.optics.matching import COARSE, FINE, MIDDLING, Sampler
from fem.studies.comparison.fit_model import FitModel
from fem.studies.comparison.locating import located
from fem.studies.comparison.unknowns import reach_at

_PASSES = (FINE, 2.0), (FINE, 2.0), (MIDDLING, 0.5), (MIDDLING, 0.3), (COARSE, 0.12)  # windows, and reaches either way
_WIDEST = 100.0  # the factor by which a load may be off
_STEP, _STRIDE = 0.6, 0.08  # a scan over it changes the phase by so much, in the mean, and the load by this share
_FAINT = 0.3  # radians, in the mean: a load with less effect shows no fringes
_SHARP = 0.72  # a match that is so nearly as good over the whole as in fine windows needs no rival
_SAME = 0.1  # loads so close are one guess
_FLIPPED = 0.97  # the other sign of a measured phase counts for a little less
Table = tuple[Array, Array]  # shifts of a parameter in reaches, and for each the change of the phase at all pixels
Setting = tuple[float, Array]  # a picture's sign and carrier


def _best(score: Callable[[float], float], low: float, high: float, count: int) -> float:
    """The place of the highest score on a grid, sharpened by a parabola."""
    grid = np.linspace(low, high, count)
    scores = np.array([score(place) for place in grid])
    top = int(scores.argmax())
    if 0 < top < count - 1 and (bend := scores[top - 1] - 2 * scores[top] + scores[top + 1]) < 0:
        return float(grid[top] + (grid[1] - grid[0]) * (scores[top - 1] - scores[top + 1]) / (2 * bend))
    return float(grid[top])


@dataclass(frozen=True)
class Guess:
    """With each picture's sign, and its tilt in radians per pixel; and how well it matches."""

    values: Array
    settings: list[Setting]
    scores: Array


class Search:
    """The phases of all pictures' samples are kept in one row."""

    def __init__(self, model: FitModel, samplers: list[Sampler]) -> None:
        self.model, self.samplers, self.unknowns = model, samplers, model.unknowns
        self.free = [index for index, own in enumerate(self.unknowns) if own.shown]
        self._ends = np.cumsum([own.pixels[..., 0].size for own in samplers])[:-1]

    def _phase(self, values: Array) -> Array:
        phases = [
            self.model.phase(values, index, own.photograph, own.pixels) for index, own in enumerate(self.samplers)
        ]
        return np.concatenate(phases, axis=None)

    def _parted(self, phase: Array) -> Iterator[tuple[Sampler, Array]]:
        return (
            (own, part.reshape(own.pixels.shape[:-1])) for own, part in zip(self.samplers, np.split(phase, self._ends))
        )

    def _with(self, values: Array, index: int | list[int], value: Array | float) -> Array:
        values = values.copy()
        values[index] = value
        return values

    def _scaling(self, values: Array, phase: Array) -> tuple[Array, Callable[[float], Array]] | None:
        """The part of the phase that a factor may scale, and the values for a factor. With no load to fit, it is all of
        it, if some other parameter acts about as a power."""
        if loads := [index for index in self.free if self.unknowns[index].strength]:
            part = (self._phase(self._with(values, loads, 1.25 * values[loads])) - phase) * 4
            return part, lambda factor: self._with(values, loads, factor * values[loads])
        for index in (index for index in self.free if self.unknowns[index].multiplies):
            with contextlib.suppress(InputError):
                changed, known = self._phase(self._with(values, index, 1.05 * values[index])), np.isfinite(phase)
                ratio = np.nansum(changed * (centred := phase - phase[known].mean())) / (
                    np.nansum(phase * centred) + 1e-30
                )
                if ratio > 0 and abs(power := np.log(ratio) / np.log(1.05)) > 0.3:
                    return phase, lambda factor: self._with(values, index, abs(factor) ** (1 / power) * values[index])  # noqa: B023
        return None

    def _factors(self, part: Array) -> Array:
        """From where fringes begin to show to where most are finer than the pixels."""
        sizes, slopes = [1e-30], [1e-30]
        for sampler, own in self._parted(part):
            if (known := np.isfinite(own)).sum() > 20:
                plane = np.column_stack([sampler.pixels[known], np.ones(known.sum())])
                sizes.append(float(np.std(own[known] - plane @ np.linalg.lstsq(plane, own[known])[0])))
                gaps = np.linalg.norm(np.diff(sampler.pixels, axis=2), axis=3).clip(1)
                slopes.append(float(np.nanpercentile(np.abs(np.diff(own, axis=2)) / gaps, 70)))
        found, last = [max(1 / _WIDEST, _FAINT / max(sizes))], min(_WIDEST, 2 / max(slopes))
        while found[-1] < last:
            found.append(found[-1] + min(_STRIDE * found[-1], max(_STEP / max(sizes), 0.004 * found[-1])))
        return np.array([1.0, *(own for own in found if own < 1.1 * _WIDEST)])

    def _settings(self, sampler: Sampler) -> list[Setting]:
        given = sampler.photograph.item.sign
        return list(product([given] if given else (1.0, -1.0)[: 1 + sampler.photograph.has_phase], sampler.carriers()))

    def _rescaled(self, values: Array) -> Iterator[Guess]:
        """The best common factors on the loads: by all scores together, and by the most forgiving."""
        phase = self._phase(values)
        part, values_for = (scaling := self._scaling(values, phase)) or (0 * phase, lambda factor: values)
        factors = self._factors(part) if scaling else np.ones(1)
        signed = any(own.photograph.item.sign for own in self.samplers) and any(
            self.unknowns[own].strength for own in self.free
        )
        factors = np.concatenate([factors, -factors]) if signed else factors
        totals, chosen = np.zeros((len(factors), 3)), []
        for (sampler, own), (_, change) in zip(self._parted(phase), self._parted(part)):
            settings, scores = self._settings(sampler), []
            for sampler.sign, sampler.carrier in settings:
                weight = _FLIPPED if sampler.sign != settings[0][0] or sampler.carrier.any() else 1.0
                scores.append([weight * sampler.scores(own + np.float32(factor - 1) * change) for factor in factors])
            best = np.sum(scores, axis=2).argmax(axis=0)
            totals += np.array(scores)[best, np.arange(len(factors))]
            chosen.append([settings[index] for index in best])
        ranks, tried = totals.sum(axis=1), [0.0]
        for ranking in ranks, totals[:, 2], ranks:
            apart = np.abs(np.subtract.outer(factors, tried)).min(axis=1) > _SAME * np.abs(factors)
            if apart.any():
                tried.append(factors[at := int(np.where(apart, ranking, -1).argmax())])
                yield Guess(values_for(tried[-1]), [own[at] for own in chosen], totals[at])

    def _table(self, values: Array, phase: Array, index: int, span: float) -> Table:
        own, known = self.unknowns[index], {0.0: np.zeros_like(phase)}
        reach = reach_at(own, values[index])
        shifts = (1.0,) if own.linear else span * np.array([-1, -0.66, -0.33, 0.33, 0.66, 1])
        shifted = {shift: self._with(values, index, values[index] + shift * reach) for shift in shifts}
        self.model.prepare_phases(shifted.values())
        for shift, moved in shifted.items():
            with contextlib.suppress(InputError, SolveError):  # outside its allowed range
                known[shift] = np.nan_to_num(self._phase(moved) - phase)
        if own.linear and 1.0 in known:  # from a tenth to three times its value
            known = {
                shift * np.sign(values[index]): shift * np.sign(values[index]) * known[1.0] for shift in (-2.1, 4.8)
            }
        return np.array(sorted(known)), np.array([known[shift] for shift in sorted(known)], np.float32)

    def _score(self, size: int, phase: Array) -> float:
        return sum(
            own.whole(own.sums(part))[0] if size == COARSE else own.in_windows(own.sums(part), size)
            for own, part in self._parted(phase)
        )

    def _tilt(self, sampler: Sampler, phase: Array, size: int) -> None:
        sums = sampler.sums(phase)
        options = [sampler.tilt, sampler.whole(sums)[1]]
        sampler.tilt = max(options, key=partial(sampler.in_windows, sums, size))
        for axis in np.eye(2) if size < COARSE else ():
            along = partial(lambda way, shift: sampler.in_windows(sums, size, sampler.tilt + shift * way), axis)
            sampler.tilt = sampler.tilt + axis * _best(along, -4.0 * COARSE / size, 4.0 * COARSE / size, 13)

    def _descend(self, guess: Guess, span: float) -> Guess:
        """Scans each parameter and each tilt in turn, with the parameters' effects taken to add up."""
        phase, shifts = self._phase(guess.values), np.zeros(len(guess.values))
        for sampler, (sign, carrier) in zip(self.samplers, guess.settings):
            sampler.sign, sampler.carrier, sampler.tilt = sign, carrier, np.zeros(2)
        tables = {
            index: own for index in self.free if len((own := self._table(guess.values, phase, index, span))[0]) > 1
        }

        def changed(base: Array, index: int, shift: float) -> Array:
            knots, changes = tables[index]
            left = int(np.clip(np.searchsorted(knots, shift) - 1, 0, len(knots) - 2))
            share = np.float32((shift - knots[left]) / (knots[left + 1] - knots[left]))
            return base + changes[left] + share * (changes[left + 1] - changes[left])

        def score(size: int, base: Array, index: int, shift: float) -> float:
            return self._score(size, changed(base, index, shift))

        start, nothing = phase, np.zeros_like(phase)
        for turn, (size, width) in enumerate(
            _PASSES
            if len(tables) > 1 or span < 1 or not all(self.unknowns[own].linear for own in tables)
            else _PASSES[3:]
        ):
            for sampler, part in self._parted(phase):
                self._tilt(sampler, part, size)
            for index, (knots, _) in tables.items():
                base, wide = phase - changed(nothing, index, shifts[index]), self.unknowns[index].linear and width > 1
                low, high = np.clip(
                    shifts[index] + (9 if wide and not turn else span) * width * np.array([-1, 1]), *knots[[0, -1]]
                )
                shifts[index] = _best(partial(score, size, base, index), low, high, 60 if wide else 21)
                phase = changed(base, index, shifts[index])
        moved = guess.values + shifts * [reach_at(own, value) for own, value in zip(self.unknowns, guess.values)]
        options = [(guess.values, start)]
        with contextlib.suppress(InputError, SolveError):
            options.append((moved, phase if all(self.unknowns[own].linear for own in tables) else self._phase(moved)))
        found = (
            replace(
                guess, values=own, scores=np.sum([each.scores(part) for each, part in self._parted(phases)], axis=0)
            )
            for own, phases in options
        )
        return max(found, key=lambda own: own.scores.sum())

    def _guesses(self, start: Array) -> Iterator[Guess]:
        for values in (*located(self.model, self.samplers, start), start):
            for guess in self._rescaled(values):
                self.model.progress("searching")
                with contextlib.suppress(InputError, SolveError):
                    guess = self._descend(guess, 1.0) if self.free else guess
                    yield guess if all(self.unknowns[own].linear for own in self.free) else self._descend(guess, 0.35)

    def run(self, start: Array) -> Iterator[Guess]:
        """The best guess; and if none is sharp, then the best in fine windows, which a bow does not mislead."""
        found = []
        for guess in self._guesses(start):
            found.append(guess)
            if sharp := guess.scores[0] > _SHARP * guess.scores[2]:
                break
        if not found:
            found, sharp = [Guess(start, [(1.0, np.zeros(2))] * len(self.samplers), np.zeros(3))], True
        yield self._tilted(max(found, key=lambda own: own.scores.sum()))
        if not sharp:
            yield self._tilted(max(found, key=lambda own: own.scores[2]))

    def _tilted(self, best: Guess) -> Guess:
        settings = []
        for (sampler, phase), setting in zip(self._parted(self._phase(best.values)), best.settings):
            sampler.sign, sampler.carrier = setting
            settings.append(
                (sampler.sign, sampler.carrier + sampler.whole(sampler.sums(phase))[1] / COARSE / sampler.cell)
            )
        return replace(best, settings=settings)

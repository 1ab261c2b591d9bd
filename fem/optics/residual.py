"""What the model leaves unexplained in a picture: the residual phase, dead areas, and anomalies."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.optics.filters import blurred, by_pixel, local_mean, steepness, taper, window_spectra
from fem.optics.pattern import Look, Pattern
from fem.optics.unforeseen import unforeseen
from fem.optics.unwrapping import joined

_SHIFTS = np.linspace(-np.pi, np.pi, 16, endpoint=False)
_NOTICED = 3  # deviations, at one place
_SUSPECT, _CERTAIN = 22, 45  # χ² summed over a patch of such places, to be left out of the fit and to be listed
CLOSE = 0.6  # radians, a tenth of a fringe: a smaller residual counts as agreement
_SHOWN = 0.3  # of the usual contrast: fringes that are fainter say nothing
_SURROUNDED = 0.7  # of a flaw's surroundings show fringes; where they fade, speckle imitates flaws
_PEAK = 16  # times the median power at its wavenumber: speckle passes it in one window of some hundreds
_WIDE = 0.5  # of the specimen: what is wider is no flaw in it
_MEDIAN_SQUARE = 0.455  # of a normal variable, over its variance
_STANDING = 3.5  # deviations, at which a wide window places faint fringes to half of CLOSE
_CLASSES = 4  # of the fringes' spacing; coarse speckle disturbs wide fringes more


@dataclass(frozen=True)
class Anomaly:
    kind: str
    at: Array
    length: float
    width: float
    phase: float  # the largest residual


@dataclass(frozen=True)
class Residual:
    phase: Array  # measured minus model, wrapped; NaN where the fringes carry no information
    dead: Array
    suspect: Array
    anomalies: list[Anomaly]
    explained: float = 0.0  # the share of the fringes that are seen and lie within CLOSE
    seen: float = 0.0  # the share of the model's fringes that the picture shows
    clear: float = 0.0  # and that it shows well enough to test their shape
    widespread: bool = False  # whether a misfit is too wide to be a flaw
    faded: Array | bool = False


def _dead_areas(pattern: Pattern, look: Look) -> Array:
    """Where the picture stays dark across a bright fringe, and no dark one nearby is bright: a shadow, or a lead."""
    if pattern.photograph.has_phase:
        return np.zeros(pattern.shape, bool)
    size, reach = 2 * round(max(2, pattern.grain)) + 1, round(pattern.extent / 25)
    values, model = (ndimage.uniform_filter(own[0], 3) for own in (look.varying, look.wave.real))
    amplitude, calm = np.abs(look.wave[0]), blurred(look.varying[0], size / 2)
    brightest = ndimage.maximum_filter(values + look.mean[0], size)
    mean = ndimage.maximum_filter(ndimage.uniform_filter(look.mean[0], 2 * reach + 1), reach)
    dark = ndimage.maximum_filter((brightest < 0.55 * mean) & pattern.valid, size)
    displaced = (calm > 0.4 * amplitude + look.noise[0]) & (model < -0.5 * amplitude) & pattern.valid
    core = (brightest < 0.5 * (look.mean[0] + np.minimum(model, 0))) & (model > 0) & pattern.valid
    core &= ~ndimage.maximum_filter(displaced, 2 * reach + 1)
    return ndimage.maximum_filter(ndimage.binary_dilation(core, iterations=reach + size, mask=dark), 5)


def _describe(points: Array, own: Array, region: Array, weights: Array, shift: Array) -> Anomaly:
    """`own` marks the anomaly's pixels, and `region` them with their surroundings."""
    centre = weights[own] @ points[own] / weights[own].sum()
    directions = np.linalg.eigh(np.cov(points[own].T, aweights=weights[own]))[1]
    width, length = sorted(np.ptp((points[own] - centre) @ directions, axis=0))
    # The two sides of a crack move apart; the skirt of a blister leans one way all round.
    skirt = shift[own & (np.abs(shift) < 1.5)]
    kind = "crack" if abs(skirt.sum()) < 0.5 * np.abs(skirt).sum() or length > 3 * width else "inclusion or disbond"
    if kind == "crack":
        # A window astride the crack sees both sides, and may read half a turn; those few are passed over.
        ranked = shift[own][np.abs(shift[own]).argsort()]
        return Anomaly(kind, centre, float(length), float(width), float(ranked[int(0.95 * len(ranked))]))
    box = ndimage.find_objects(region.astype(int))[0]
    heights = joined(shift[box], region[box])[region[box]]
    heights = heights - 2 * np.pi * np.round(
        np.median(heights[np.abs(np.angle(np.exp(1j * heights))) <= np.abs(shift[own]).min() + 0.2]) / (2 * np.pi)
    )
    return Anomaly(kind, centre, float(length), float(width), float(heights[np.abs(heights).argmax()]))


@dataclass(frozen=True)
class _Shifts:
    """In each window: the `shift` ψ that minimises Σ (y - B cos(φ + ψ))², how much it lowers that sum, the `power`
    of the model's fringes, and the `amplitude` that the picture's have at that shift."""

    shift: Array
    gain: Array
    power: Array
    amplitude: Array

    @classmethod
    def of(cls, varying: Array, wave: Array, width: float) -> "_Shifts":
        linear, square, power = (
            blurred(own.sum(axis=0), width) for own in (varying * wave, wave**2, np.abs(wave) ** 2)
        )
        turns = np.exp(1j * _SHIFTS).astype(np.complex64)
        costs = np.array([(square * turn**2 / 2 - 2 * linear * turn).real for turn in turns])
        # Where less than a fringe is in view, two shifts fit alike; the smaller is the likelier.
        best = (costs + 0.01 * power * np.square(_SHIFTS, dtype=np.float32)[:, None, None]).argmin(axis=0)
        before, at, after = (np.take_along_axis(costs, (best[None] + step) % len(turns), 0)[0] for step in (-1, 0, 1))
        between = np.clip((before - after) / np.maximum(2 * (before - 2 * at + after), 1e-30), -1, 1)
        gain = np.maximum(costs[len(turns) // 2] - at + between * (before - after) / 4, 0)
        amplitude = 2 * np.abs(linear) / np.sqrt(np.maximum(power, 1e-30))
        return cls(_SHIFTS[best] + between * (_SHIFTS[1] - _SHIFTS[0]), gain, power, amplitude)


def _amplitude(varying: Array, wave: Array, width: float) -> Array:
    """Of the picture's fringes that are spaced as the model's. Its angle is their shift."""
    linear, power = (blurred(own.sum(axis=0), width) for own in (varying * wave, np.abs(wave) ** 2))
    return 2 * linear / np.sqrt(np.maximum(power, 1e-30))


def _by_spacing(values: Array, lined: Array, crowding: Array) -> Array:
    """At each place, the median of the values among fringes that are about as dense."""
    ranked = np.argsort(crowding[lined][::7])
    classes = np.array_split(ranked, min(_CLASSES, len(ranked)))
    spacings, medians = ([np.median(own[lined][::7][each]) for each in classes] for own in (crowding, values))
    return np.interp(crowding, spacings, medians)


def _foreign(pattern: Pattern, look: Look, alive: Array, amplitude: float, width: float) -> Array:
    """Fringes of quite another spacing or direction fit no shift. They leave more at low frequencies than noise does.
    This is the χ² of that excess where it is clear, and else 0."""
    left = look.left * alive
    calm = np.array([blurred(own, max(1.0, 0.6 * pattern.grain)) for own in left])
    energy, whole = (local_mean((own**2).sum(axis=0), alive, 1.5 * width) for own in (calm, left))
    light = np.ones(1)
    if not pattern.photograph.has_phase:  # speckle grows with the brightness
        light = local_mean(np.maximum(look.mean[0], look.mean[0] + look.wave[0].real) ** 2, alive, 1.5 * width)
    shares, levels = energy / (whole + 1e-30), np.log(energy / (light + 1e-30) + 1e-30)
    low, usual = np.percentile(levels[alive], [16, 50])
    excess, share = (levels - usual) / max(usual - low, 0.1), float(np.median(shares[alive]))
    clear = (excess > _NOTICED - 1) & (levels > usual + np.log(2)) & (shares > min(1.3 * share, 0.6))
    clear |= shares > min(2.6 * share, max(0.7, 1.3 * share))
    # A shadow leaves much too, but only darkens.
    clear &= (local_mean(left[0], alive, 1.5 * width) ** 2 < 0.15 * energy) | pattern.photograph.has_phase
    return alive * clear * (energy > len(left) * (0.33 * amplitude) ** 2) * np.maximum(excess, 1) ** 2


def _suspect(noticed: Array, squares: Array, width: float) -> Array:
    """The patches of `noticed` that speckle hardly explains. A crack may stand out at no single place, so the evidence
    is summed over each patch, across the gap between a crack's two sides, and once for each independent window."""
    patches, count = ndimage.label(ndimage.maximum_filter(noticed, 2 * round(width) + 1))
    evidence = np.bincount(patches[noticed], squares[noticed], count + 1) / (4 * np.pi * width**2)
    return noticed & (evidence > _SUSPECT)[patches]


def _other_fringes(varying: Array, unseen: Array, width: float, amplitude: float) -> Array:
    """Of the places where the model's fringes are `unseen`, those that are not blank: some wave stands out there."""
    half = min(round(6 * width), min(unseen.shape) // 2)
    shares = window_spectra(np.float32(1) * unseen, 2 * half)[..., 0, 0].real / taper(2 * half).sum()
    if not (chosen := shares > 0.7).any():
        return np.zeros(unseen.shape, bool)
    signal = varying[0] + 1j * varying[1] if len(varying) > 1 else 2 * varying[0]
    power = np.abs(window_spectra(signal * unseen, 2 * half)[chosen] / taper(2 * half).sum()) ** 2
    rings = np.rint(np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * half, 0.5 / half)] * 2))).astype(int)
    levels = power / np.maximum(power.mean(axis=(1, 2), keepdims=True), 1e-30)
    noise = np.array([np.median(levels[:, rings == own]) for own in range(rings.max() + 1)])
    clear = (levels > _PEAK * noise[rings]) & (power * len(varying) > (0.5 * amplitude) ** 2) & (rings > 1)
    chosen[chosen] = clear.any(axis=(1, 2))
    return by_pixel(chosen, half, unseen.shape) & unseen


def _faded(shown: Array, lined: Array, width: float) -> Array:
    """Where the fringes have died out, with the specks that noise shows there and what lies beyond."""
    faint = (local_mean(np.float32(1) * shown, lined, 3 * width) < 0.5) & lined
    if not faint.any():
        return faint
    return faint[tuple(ndimage.distance_transform_edt(~lined, return_distances=False, return_indices=True))]


def find_residual(pattern: Pattern, total: Array, plain: Array) -> Residual:
    """The `total` phase may have shapes that the `plain` one has not, which mean nothing where that has no fringes."""
    look = pattern.look(total, 2.5)
    pattern.measure_grain(look)
    width, dead = max(2.0, max(pattern.shape) / 130, 0.9 * pattern.grain), _dead_areas(pattern, look)
    alive = pattern.valid & ~dead
    varying, left, wave = (own * alive for own in (look.varying, look.left, look.wave))
    near, far = (_Shifts.of(varying, wave, own) for own in (width, 2 * width))
    # A measured phase says something everywhere; brightness only where fringes are less than a quarter picture apart.
    sparsest, crowding = (
        8 * np.pi / max(pattern.shape),
        local_mean(np.minimum(steepness(total), 2 * steepness(plain)), pattern.valid, width),
    )
    lined = (
        alive & ((crowding > sparsest) | pattern.photograph.has_phase) & (blurred(np.float32(1) * alive, width) > 0.6)
    )
    if lined.sum() < 100:
        return Residual(np.full(pattern.shape, np.nan), dead, dead, [])
    noise = local_mean((left**2).mean(axis=0), alive, 3 * width) + 1e-5 * near.power + 1e-30
    usual = float(np.percentile(far.amplitude[lined], 75))
    strange = _foreign(pattern, look, alive, usual / np.sqrt(len(left)), width)
    foreign = strange > 0
    # An amplitude of twice what noise alone gives places a fringe to about a third of a radian.
    floor = np.sqrt(noise / np.pi) * pattern.grain / (2 * width)
    informative = lined & (foreign | (far.amplitude > np.maximum(_SHOWN * usual, 2.5 * floor)))
    wide = _amplitude(varying, wave, 4 * width)
    # Coarse speckle disturbs dense fringes less than `floor` has it. How much it does shows in the part out of step.
    out_of_step = _by_spacing(wide.imag**2 / noise, lined, crowding) / _MEDIAN_SQUARE * noise
    dim = lined & ~informative & (np.abs(wide) > np.maximum(_SHOWN / 2 * usual, _STANDING * np.sqrt(out_of_step)))
    shown = informative | (lined & (np.abs(wide) > np.maximum(_SHOWN / 2 * usual, 2 * floor)))
    if informative.sum() < 100:
        return Residual(np.full(pattern.shape, np.nan), dead, dead, [])
    chances = near.gain * 4 * np.pi * width**2 / noise  # χ² if the noise is white; speckle raises it
    chances /= np.clip(_by_spacing(chances, lined, crowding) / _MEDIAN_SQUARE, 0.5, 2 * pattern.grain**2)
    visible, sizes = np.sqrt(near.gain / np.maximum(near.power, 1e-30)), np.abs(near.shift)
    faint = lined & (near.amplitude > _SHOWN * usual) & (sizes > CLOSE / 2) & (visible > 0.15) & (chances > _NOTICED**2)
    # Among wide fringes, uneven light imitates a shift.
    sure = 1.0 if pattern.photograph.has_phase else np.clip(crowding * width, 0.4, 1)
    squares = faint * chances * sure + strange
    strong = _suspect(faint | (foreign & lined), squares, width)
    labels, _ = ndimage.label(ndimage.maximum_filter(strong, 2 * round(2 * width) + 1))
    counts = np.bincount(labels[strong & (sizes > CLOSE) & ((visible > 0.25) | foreign)], minlength=1)
    grid, points, weights = (
        pattern.photograph.grid(),
        pattern.photograph.points(),
        (visible**2 + 0.1 * foreign).astype(float),
    )
    anomalies, suspect, widespread = [], np.zeros(pattern.shape, bool), False
    for own in (labels == number for number in np.flatnonzero(counts > 3 * width**2)):
        certain = squares[own & strong].sum() > _CERTAIN * 4 * np.pi * width**2
        if _describe(grid, own & strong, own & lined, weights, near.shift).width > _WIDE * pattern.extent:
            widespread |= certain
            continue
        distances = ndimage.distance_transform_edt(~own)
        if (around := lined & ~own & (distances < 4 * width)).any() and informative[around].mean() < _SURROUNDED:
            continue
        anomalies += [_describe(points, own & strong, own & lined, weights, pattern.sign * near.shift)] * bool(certain)
        # A flaw's skirt reaches on below the noise, for about its own radius, and would bias a fit.
        suspect |= distances < min(np.sqrt(own.sum() / np.pi), 8 * width)
    # Counted by the length of the fringes: most of what a picture says is where they crowd.
    lengths = np.maximum(crowding, sparsest)
    bare = pattern.valid & (crowding <= sparsest) & (not pattern.photograph.has_phase)
    for own, slope in unforeseen(look.varying[0] + look.mean[0], plain, bare, pattern.valid, usual):
        across, along = np.sort(np.ptp(points[own], axis=0)).tolist()
        centre = points[own].mean(axis=0)
        if (pixels := int(np.ptp(grid[own], axis=0).min())) > _WIDE * pattern.extent:
            widespread = True
        elif all(math.dist(centre, other.at) > (along + other.length) / 2 for other in anomalies):
            anomalies.append(Anomaly("inclusion or disbond", centre, along, across, slope * pixels / 2))
        foreign, suspect, lengths = foreign | own, suspect | own, np.where(own, slope, lengths)
    foreign |= (others := lined & _other_fringes(varying, lined & ~shown, width, usual))
    wrong = foreign | (informative & (np.abs(far.shift) > CLOSE) & (far.gain > 0.06 * far.power))
    wrong |= dim & (np.abs(np.angle(wide)) > CLOSE)
    explained = 1 - lengths[wrong].sum() / lengths[informative | foreign | dim].sum()
    seen, clear = (float(lengths[own].sum() / lengths[lined].sum()) for own in (shown | dim, shown))
    phase = np.where(informative | strong, pattern.sign * near.shift, np.nan)
    faded = _faded(shown | others, lined, width)
    return Residual(phase, dead, suspect, anomalies, float(explained), seen, clear, widespread, faded)

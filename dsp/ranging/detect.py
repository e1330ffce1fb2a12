"""Detect: CFAR on a spectrum whitened by its own running median, over a range of line widths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dsp.base import Array
from dsp.ranging.beat import apart
from dsp.ranging.line import Line
from dsp.ranging.spectra import FLOOR_BINS, HANN_BINS, Spectrum, running_floor, threshold_ratio

MOST_LINES = 24
_NARROW_BINS = 1.9  # at half its height; a steady tone under a Hann window is 1.44 bins wide
_LOBE_BINS = 2.5  # the Hann window's main lobe, and a little for a tone that is not quite steady
_WIDTH_CELLS = 13  # the reference cells around a broad line, each of them a width
_EDGE = 0.1  # of a line's height
_WIDER_GAIN = 1.35  # a wider line must hold this much more power than those that it would replace


@dataclass(frozen=True)
class _Peak:
    """Its cells run from `low` to `high`, and may pass the ends of the spectrum."""

    line: Line
    low: int
    high: int
    is_clear: bool


def detect(spectrum: Spectrum, false_alarm_rate: float) -> list[Line]:
    """The lines of one direction, strongest first. Of a real beat, those at positive frequencies."""
    size, power, width = len(spectrum.power), spectrum.power.copy(), 3
    peaks = _peaks(spectrum, power, spectrum.floor, 1, false_alarm_rate)
    clear, others = [peak for peak in peaks if peak.is_clear], [peak for peak in peaks if not peak.is_clear]
    for peak in clear:
        _blank(power, peak.line, spectrum)
    while width * 8 < spectrum.length:
        cells = 1 + 2 * int(width * spectrum.per_bin / 2)
        smooth = np.maximum(ndimage.uniform_filter1d(power, cells, mode="wrap"), power.min())
        floor = running_floor(
            smooth, spectrum.count * width / 2, 2 * _WIDTH_CELLS + 1, cells // 2 * (2 if width == 3 else 1)
        )
        for peak in _peaks(spectrum, smooth, floor, width, false_alarm_rate):
            inside = [
                each
                for each in others
                if (round(each.line.frequency * size) - peak.low) % size <= peak.high - peak.low
            ]
            held = sum(sorted(each.line.power for each in inside)[-2:])
            # A hump around zero is noise or leakage, and does not swallow the lines that stand on it.
            if -peak.low % size <= peak.high - peak.low:
                inside = [each for each in inside if apart(each.line.frequency, 0.0) * spectrum.length < 1.25]
            if peak.line.power > _WIDER_GAIN * held:
                others = [*(each for each in others if each not in inside), peak]
        width *= 3
    narrow = [peak.line for peak in clear]
    lines = narrow + [peak.line for peak in others if not _is_pedestal(peak.line, narrow)]
    return sorted(lines, key=lambda line: -line.power)[:MOST_LINES]


def threshold(spectrum: Spectrum, false_alarm_rate: float) -> Array:
    """What a narrow line has to pass."""
    return spectrum.floor * _ratio(spectrum, spectrum.count, 1, false_alarm_rate)


def _ratio(spectrum: Spectrum, looks: float, width: int, false_alarm_rate: float) -> float:
    # Cells overlap, and a median wastes a third of them. The narrowest width has half of the false alarms.
    cells = min(FLOOR_BINS, spectrum.length) / 3 if width == 1 else _WIDTH_CELLS * 2 / 3
    trials = 4 * spectrum.length * (1 if width == 1 else 4 / width)
    return threshold_ratio(looks, looks * cells, false_alarm_rate / trials)


def _peaks(
    spectrum: Spectrum, power: Array, floor: Array, width: int, false_alarm_rate: float
) -> list[_Peak]:
    size, looks = len(power), spectrum.count * max(width / 2, 1)
    ratio = _ratio(spectrum, looks, width, false_alarm_rate)
    tops = np.flatnonzero(power > ratio * floor)
    tops = tops[(power[tops] > power[tops - 1]) & (power[tops] >= power[(tops + 1) % size])]
    tops = tops[tops <= size // 2] if spectrum.is_real else tops
    peaks: list[_Peak] = []
    for top in tops[np.argsort(-power[tops])][: 4 * MOST_LINES].tolist():
        if any((top - peak.low) % size <= peak.high - peak.low for peak in peaks):
            continue
        # A floor that is not noise, such as a repeating pattern's sidebands, does not average away.
        rough = min(looks, max(_looks_seen(power, floor, top, width, spectrum.per_bin), 1))
        needed = ratio if rough == looks else _ratio(spectrum, rough, width, false_alarm_rate)
        lobes = sum(_lobe(peak.line, top / size, spectrum.length) for peak in peaks) if width == 1 else 0.0
        if math.sqrt(power[top]) > math.sqrt(needed * floor[top]) + lobes:
            extent = _extent(
                power, top, float(floor[top]), min(needed, 2.5), round(40 * width * spectrum.per_bin)
            )
            if extent:
                peaks.append(_measured(spectrum, power, float(floor[top]), top, extent, width, rough))
    return peaks


def _looks_seen(power: Array, floor: Array, top: int, width: int, per_bin: float) -> float:
    """How many looks the floor near a peak has been averaged over, going by its scatter, and a half more."""
    cells = (top + np.arange(-32, 33) * max(round(width * per_bin / (1 if width == 1 else 3)), 1)) % len(
        power
    )
    ordered = np.sort(np.log(power[cells] / floor[cells]))
    # From the lower half, which other lines leave alone: 0.97 deviations lie between these ranks.
    return float(1.5 / max(ordered[32] - ordered[11], 1e-9) ** 2)


def _lobe(line: Line, frequency: float, length: int) -> float:
    """Twice the amplitude of the Hann window's sidelobes around a line, at most."""
    bins = max((apart(frequency, line.frequency) - line.spread) * length, 2)
    return math.sqrt(line.power * length / HANN_BINS) * 2 / (math.pi * bins * (bins**2 - 1))


def _extent(power: Array, top: int, floor: float, dip: float, reach: int) -> tuple[int, int] | None:
    """Out to a tenth of the height, or to a valley. None for a ripple on the flank of something higher."""
    ends = []
    for way in (-1, 1):
        side = power[(top + way * np.arange(min(reach, len(power) // 2))) % len(power)]
        least = np.minimum.accumulate(side)
        stops = (side - floor < _EDGE * (side[0] - floor)) | (side > dip * least) | (side > side[0])
        stop = int(stops.argmax()) if stops.any() else len(side) - 1
        if side[stop] > side[0] and side[0] < dip * least[stop]:
            return None
        ends.append(top + way * max(int(side[: stop + 1].argmin()), 1))
    return ends[0], ends[1]


def _measured(
    spectrum: Spectrum,
    power: Array,
    floor: float,
    top: int,
    extent: tuple[int, int],
    width: int,
    looks: float,
) -> _Peak:
    size, (low, high) = len(power), extent
    cells = np.arange(low, high + 1)
    if spectrum.is_real and spectrum.per_bin < top < size // 2 - spectrum.per_bin:
        cells = cells[(cells >= 0) & (cells <= size // 2)]  # beyond is the mirror image
    excess = np.maximum(power[cells % size] - floor, 0)
    if width == 1:
        lobe = np.maximum(power[np.arange(top - 1, top + 2) % size] - floor, 1e-3 * (power[top] - floor))
        before, middle, after = np.log(lobe)
        curvature = max(2 * middle - before - after, 1e-9)
        # Noise roughens the top of a faint line, which may then look wider than it is.
        allowed = _NARROW_BINS * (1 + 3 * floor / (math.sqrt(looks) * lobe[1]))
        is_narrow = excess.sum() / lobe[1] < allowed * spectrum.per_bin * HANN_BINS / 1.44
        if is_narrow:
            shift = (after - before) / (2 * curvature)
            height = math.exp(middle + curvature * shift**2 / 2)
            line = Line(_signed((top + shift) / size, spectrum), height * HANN_BINS / spectrum.length, floor)
            return _Peak(line, low, high, _is_clear(spectrum, top, looks))
    centre, total, half = float(excess @ cells / excess.sum()), float(excess.sum() / size), (high - low) / 2
    if width > 1:
        # Smoothing has widened it. Four fifths of a line's power lie within 0.6 of its half-width.
        totals = np.maximum.accumulate(
            np.cumsum(np.minimum(spectrum.power[cells % size], 2 * width * power[top]) - floor)
        )
        first, last = np.searchsorted(totals, totals[-1] * np.array([0.1, 0.9]))
        half = min(half, max((last - first) / 1.2, 2 * spectrum.per_bin))
    return _Peak(Line(_signed(centre / size, spectrum), total, floor, half / size), low, high, False)


def _signed(frequency: float, spectrum: Spectrum) -> float:
    return float(abs(frequency) if spectrum.is_real else (frequency + 0.5) % 1 - 0.5)


def _is_clear(spectrum: Spectrum, top: int, looks: float) -> bool:
    """Whether a narrow peak stands out of its nearest neighbours too, as a speckle of a broad line does not."""
    steps = np.arange(round(2 * spectrum.per_bin), round(8 * spectrum.per_bin))
    sides = spectrum.power[(top + np.concatenate([-steps, steps])) % len(spectrum.power)]
    near = float(np.sort(sides)[len(sides) * 5 // 8])
    return bool(spectrum.power[top] > near * threshold_ratio(looks, 4 * looks, 1e-4))


def _blank(power: Array, line: Line, spectrum: Spectrum) -> None:
    """Put the level beside a narrow line in its place, out to where its sidelobes sink into the floor."""
    bins = max((line.snr * spectrum.length) ** (1 / 6), _LOBE_BINS)
    for frequency in (line.frequency, -line.frequency)[: 1 + spectrum.is_real]:
        cells = spectrum.cells(frequency, bins / spectrum.length)
        power[cells] = np.minimum(power[cells], max(min(power[cells[0]], power[cells[-1]]), line.noise))


def _is_pedestal(line: Line, narrow: list[Line]) -> bool:
    """Phase noise and PAM put a hump under a carrier. The carrier is the better measure of both."""
    return bool(line.spread) and any(
        apart(line.frequency, each.frequency) < line.spread * (1 if each.power > line.power else 0.25)
        and each.power > 0.02 * line.power
        for each in narrow
    )

"""While targets are tracked: when to search the whole spectrum again, and what is new in it."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.ranging.associate import Acquisition, associate
from dsp.ranging.beat import Ramps, apart, power_of
from dsp.ranging.echo import EchoPattern
from dsp.ranging.follow import Fit
from dsp.ranging.integrate import Dwell
from dsp.ranging.kernels import WATCH_RAMPS
from dsp.ranging.line import Echo, Rejection
from dsp.ranging.lock import Block, Lock
from dsp.ranging.sighting import sight
from dsp.ranging.spectra import Spectrum
from dsp.ranging.stretch import Stretch
from dsp.ranging.verify import Verdict

LOST_PERIODS = 16
_NEW_POWER = 1.25  # a rise in the unexplained power by this factor calls for a survey
_YOUNG_DWELLS = 16


class Watch:
    """A survey is made where a target was lost or power appeared, and each time that the track has grown fourfold."""

    def __init__(self, periods: int) -> None:
        self._held, self._next, self._unexplained = periods, 2 * periods, 0.0
        self._has_looked_long = False

    def events(self, block: Block) -> list[int]:
        """The first period of a block in which power appeared or the target was lost, if there is one."""
        return sorted([*self._new_power(block), *_loss(block)])[:1]

    def parts_to_survey(
        self, stretch: Stretch, ramps: Ramps, events: list[int], has_lost: bool
    ) -> list[slice]:
        dwell, count = stretch.dwell_periods, len(ramps)
        self._held += count
        parts = [slice(first := max(min(place, count - dwell // 2), 0), first + dwell) for place in events]
        # Once, early on, a longer dwell finds the weak neighbours of the first target.
        ends = stretch.beat.end - ramps.end < 2 * sum(ramps.usable)
        is_long = (
            not self._has_looked_long and count >= dwell and (ends or self._held >= _YOUNG_DWELLS * dwell)
        )
        if is_long or has_lost or self._held >= self._next or stretch.settings.cancels_clutter:
            self._next, self._has_looked_long = 4 * self._held, self._has_looked_long or is_long
            parts.append(slice(max(count - dwell * (4 if is_long else 1), 0), count))
        return parts

    def _new_power(self, block: Block) -> list[int]:
        """The first period from which the lines leave more unexplained than they did, twice in a row."""
        watched = block.fits[0].unexplained + block.fits[-1].unexplained
        held = np.minimum(watched[1:], watched[:-1]) if len(watched) > 1 else watched
        usual, highest = self._unexplained or float(watched[:4].mean()), float(held.max())
        # What has been looked into once is no news again, until it has long been gone.
        self._unexplained = max(highest, 0.99 * usual)
        return (
            [int(np.argmax(held > _NEW_POWER * usual)) * WATCH_RAMPS] if highest > _NEW_POWER * usual else []
        )


def _loss(block: Block) -> list[int]:
    """The period from which the first target was missed for long."""
    missed = np.isnan(block.tracks[0].range_m)
    if not block.is_steady or missed.sum() < LOST_PERIODS:
        return []
    runs = np.convolve(missed, np.ones(LOST_PERIODS), "valid")
    return [int(runs.argmax())] if runs.max() == LOST_PERIODS else []


@dataclass(frozen=True, eq=False)
class Survey:
    """The `held` echoes that are still there, and what was `found` among the lines that are none of theirs."""

    held: list[Echo]
    rejected: list[Rejection]
    found: Acquisition | None


def survey(
    stretch: Stretch,
    lock: Lock,
    block: Block,
    ramps: Ramps,
    part: slice,
    held: list[Echo],
    pattern: EchoPattern | None,
) -> Survey | None:
    """Of a part of the block that `lock` gave. A track that the spectrum does not bear out is blanked."""
    first = float(ramps.turns[part.start, 0]) - lock.sweep.period / 4
    sighting = sight(
        stretch, lock.sweep, first, len(ramps[part]), lock.conditioning, pattern, lock.echoes[0].lines
    )
    if sighting is None:
        return None
    dwell, tracked = sighting.dwell, [echo.id for echo in lock.echoes]
    for column, number in enumerate(tracked[1:], 1):
        if any(
            _is_unseen(fit, column, part, spectrum)
            for fit, spectrum in zip(block.fits, dwell.spectra, strict=True)
        ):
            block.blank(column)
            held = [echo for echo in held if echo.id != number]
    fresh, known = [], []
    for direction, (fit, lines) in enumerate(zip(block.fits, sighting.verdict.echoes, strict=True)):
        paths = [path for column in range(len(tracked)) if (path := _path(fit, column, part))]
        paths += [
            (echo.lines[direction].frequency, echo.lines[direction].spread)
            for echo in held
            if echo.id not in tracked
        ]
        paths += [(-middle, half) for middle, half in paths if stretch.beat.is_real]
        slack = 1.5 / fit.length
        fresh.append(
            [
                each
                for each in lines
                if all(apart(each.frequency, middle) > half + each.spread + slack for middle, half in paths)
            ]
        )
        known.append([line for line in lines if line not in fresh[-1]])
    found = (
        associate(replace(sighting, verdict=Verdict(fresh, sighting.verdict.others, known)), pattern)
        if all(fresh)
        else None
    )
    return Survey(
        [_in_present_noise(echo, dwell) for echo in held], sighting.verdict.rejections(dwell), found
    )


def _path(fit: Fit, column: int, part: slice) -> tuple[float, float] | None:
    """The middle and the half-width of what a target's line covered, if it was held there."""
    line = fit.lines[column]
    part = part if line.dwell == 1 else slice(None)
    seen = fit.locked[part, column]
    if seen.sum() <= (len(seen) / 3 if line.dwell == 1 else 0):
        return None
    places = fit.frequencies[part, column][seen]
    return float(places.min() + places.max()) / 2, float(np.ptp(places)) / 2 + line.spread


def _is_unseen(fit: Fit, column: int, part: slice, spectrum: Spectrum) -> bool:
    """The fast loop has no window, so it may hold on to a neighbour's sidelobe where the spectrum has nothing."""
    if not fit.lines[column].is_steady or (path := _path(fit, column, part)) is None:
        return False
    half = path[1] + 1 / fit.length
    tracked = float((power_of(fit.amplitudes[part, column]) * fit.locked[part, column]).mean())
    return spectrum.level(path[0], half) * 2 * half < 0.05 * tracked


def _in_present_noise(echo: Echo, dwell: Dwell) -> Echo:
    """A target that moves takes its lines to where the floor is another."""
    lines = [
        line._replace(noise=float(spectrum.floor[spectrum.cells(line.frequency)[0]]))
        if line.is_steady
        else line
        for line, spectrum in zip(echo.lines, dwell.spectra, strict=True)
    ]
    return replace(echo, lines=tuple(lines))

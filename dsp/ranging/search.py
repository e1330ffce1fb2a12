"""Search for a target while none is held: in short dwells along the samples, then in ever longer ones."""

import math
from dataclasses import replace

from dsp.ranging.acquire import acquire
from dsp.ranging.associate import Acquisition
from dsp.ranging.beat import Ramps, apart, wrap
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.log import RangingLog
from dsp.ranging.stretch import Stretch

LONGEST_DWELL_SAMPLES = 1 << 22
_STEP_SAMPLES = 1 << 18  # between short dwells
_SURE_DEVIATIONS = 16.0  # a line that stands out by less is looked at for longer, to fit the sweep by


class Search:
    def __init__(self, log: RangingLog) -> None:
        self._log = log
        self._empty_samples = self._next_deep = 0.0

    def find(
        self, stretch: Stretch, sweep: FittedSweep, first: float, pattern: EchoPattern | None
    ) -> Acquisition | None:
        """Within the periods that `passed` would give up.

        While nothing is found, the long dwells are tried each time that the empty stretch has doubled.
        """
        ramps, short = self._span(stretch, sweep, first), stretch.dwell_periods
        sweep = replace(
            sweep,
            is_oriented=sweep.is_oriented and sweep.knows_direction
            if stretch.is_free_running
            else sweep.is_oriented,
            bend=(),
        )
        step = (
            short // 2 if stretch.settings.cancels_clutter else max(short, int(_STEP_SAMPLES / sweep.period))
        )
        last = max(len(ramps) - short, 0)
        places = sorted({*range(0, last, step), last} if last > short / 2 else {0})
        starts = [
            first if place == 0 else float(ramps.turns[place, 0]) - sweep.period / 4 for place in places
        ]
        dwells = [(start, short) for start in starts]
        if is_deep := self._empty_samples >= self._next_deep:
            longer = range(1, math.ceil(math.log(max(len(ramps) / short, 1), 4)) + 1)
            dwells += [(first, short * 4**power) for power in longer]
        best = None
        for number, (start, periods) in enumerate(dwells):
            if best and periods == short:
                continue
            is_last = is_deep and number == len(dwells) - 1 and not best
            found = acquire(stretch, sweep, start, min(periods, len(ramps) + 1), pattern, is_last)
            if found and found.echoes:
                best = found
                if _is_sure(found):
                    break
            elif found and (not best or _overrules(found, best)):
                best = None
                self._log.missed(found)
        if best:
            self._empty_samples = self._next_deep = 0.0
        return best

    def passed(self, stretch: Stretch, sweep: FittedSweep, first: float) -> Ramps:
        """The periods in which nothing was found."""
        ramps = self._span(stretch, sweep, first)
        self._log.add_periods(ramps.times_s)
        if self._empty_samples >= self._next_deep:
            self._next_deep = 2 * (self._empty_samples + len(ramps) * sweep.period)
        self._empty_samples += len(ramps) * sweep.period
        return ramps

    def _span(self, stretch: Stretch, sweep: FittedSweep, first: float) -> Ramps:
        return stretch.take(sweep, first, max(int(LONGEST_DWELL_SAMPLES / sweep.period), 4))


def _overrules(longer: Acquisition, shorter: Acquisition) -> bool:
    """Whether a longer dwell has rejected the line that a shorter one took for a target."""
    frequency, length = shorter.echoes[0].lines[0].frequency, shorter.sighting.dwell.window.lengths[0]
    return any(
        apart(abs(line.frequency), abs(float(wrap(frequency)))) * length < 1
        for line, _ in longer.sighting.verdict.others[0]
    )


def _is_sure(found: Acquisition) -> bool:
    dwell = found.sighting.dwell
    line, length = min(found.echoes[0].lines, key=lambda line: line.snr), dwell.window.lengths[0]
    return (
        line.snr * length * math.sqrt(len(dwell.ramps) / max(2 * line.spread * length, 1)) > _SURE_DEVIATIONS
    )

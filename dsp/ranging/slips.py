"""Notice samples that are missing from a free run: the sweep then goes on from somewhere else."""

from dataclasses import replace

from dsp.ranging.acquire import acquire
from dsp.ranging.beat import Ramps, wrap
from dsp.ranging.lock import Lock
from dsp.ranging.stretch import Stretch

_SAME_TARGET_BINS = 3.0
_LEAST_SLIP = 0.03  # of a period. Less spoils too little of a ramp to show, and is followed as a drift


def slip_samples(lock: Lock, stretch: Stretch, period: Ramps) -> float | None:
    """How late the sweep is after this period, where a fresh acquisition finds the same target under other turns."""
    if not stretch.is_free_running or len(period.usable) < 2 or not lock.echoes[0].lines[0].is_steady:
        return None
    fresh = replace(stretch.stated_sweep(), share=lock.sweep.share)
    found = acquire(stretch, fresh, period.end, stretch.dwell_periods // 2, None, False)
    if (
        not (found and found.echoes)
        or abs(found.echoes[0].cycles - lock.echoes[0].cycles) > _SAME_TARGET_BINS
    ):
        return None
    sweep, ramps = found.sweep, found.sighting.dwell.ramps
    ups = [
        float(each.turns[0, 0 if own.is_up_first else 1])
        for each, own in ((ramps, sweep), (period, lock.sweep))
    ]
    # A real beat does not say which ramp is up.
    repeat = lock.sweep.period / (2 if stretch.beat.is_real else 1)
    slip = float(wrap((ups[0] - ups[1]) / repeat)) * repeat
    doubt = sweep.doubt(ramps.numbers[0]) + lock.sweep.doubt(period.numbers[0])
    return slip if abs(slip) > max(_LEAST_SLIP * lock.sweep.period, 5 * doubt) else None

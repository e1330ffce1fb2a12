"""How many periods go into a frame: as many as are wanted, and as the scope's memory holds at the full rate."""

import math
from dataclasses import dataclass

from drivers.digitiser import DigitiserSetup
from drivers.errors import UnfitError
from drivers.scope import Scope, ScopeSetup, TimeBase, Vertical
from dsp.link.receiver import check_sampling
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.quantities import engineering

MAX_FRAME_SAMPLES = 16_000_000
FRAME_SAMPLES = 1_000_000
_FEWEST_PERIOD_SAMPLES = 32
_LONGEST_BLOCK_S, _FEWEST_BLOCK_PERIODS = 0.1, 8
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Framing:
    """One shot has `segments` frames of `periods` each. The rate is None where the scope's driver cannot say."""

    periods: int
    segments: int
    sample_rate_hz: float | None


def frame_periods(bench: Bench, periods: int) -> int:
    """Even, so that a record centred on the trigger starts with a period."""
    period_samples = bench.sweep.period_s * bench.scope.sample_rate_hz
    wanted = min(bench.scope.frame_periods or max(round(FRAME_SAMPLES / period_samples), 1), periods)
    if not _FEWEST_PERIOD_SAMPLES <= period_samples <= MAX_FRAME_SAMPLES / (wanted + wanted % 2):
        raise InputError(
            f"a frame of {wanted} periods of {period_samples:.4g} samples is beyond the limits of 32 a period and"
            f" {MAX_FRAME_SAMPLES:,} a frame; change sweep.period_s, scope.sample_rate_hz or scope.frame_periods"
        )
    if bench.scores_link:
        with public_errors():
            check_sampling(bench.scope.sample_rate_hz, bench.symbol_rate_hz)
    return wanted + wanted % 2


def stream_periods(bench: Bench, periods: int) -> int:
    """In one frame of a digitiser. A slow one gives shorter frames, so that each is soon on the disk."""
    soon = bench.scope.frame_periods or max(
        int(_LONGEST_BLOCK_S / bench.sweep.period_s), _FEWEST_BLOCK_PERIODS
    )
    return min(frame_periods(bench, periods), soon)


def digitiser_setup(bench: Bench, block_samples: int = FRAME_SAMPLES) -> DigitiserSetup:
    table = bench.scope
    form = table.stream_channels, table.sample_type, table.volts_per_count
    return DigitiserSetup(table.ranges_v, table.sample_rate_hz, block_samples, *form)


def scope_setup(
    bench: Bench, periods: int, segments: int = 1, verticals: dict[int, Vertical] | None = None
) -> ScopeSetup:
    table, period_s = bench.scope, bench.sweep.period_s
    channels = dict(verticals or dict.fromkeys(table.inputs, Vertical(1.0)))
    trigger = table.trigger_channel, table.trigger_level_v
    if bench.is_free_running:
        trigger = min(channels), channels[min(channels)].offset_v
    return ScopeSetup(
        channels,
        table.sample_rate_hz,
        periods * period_s,
        *trigger,
        segments,
        period_s,
        not bench.is_free_running,
    )


def fit_frames(scope: Scope, bench: Bench, periods: int, segments: int = 1) -> Framing:
    """Fewer segments first, and then fewer periods. The scope has to be configured again after this."""
    best_hz = None
    while (given := scope.try_time_base(scope_setup(bench, periods, segments))) is not None:
        if best_hz is None and given.sample_rate_hz < bench.scope.sample_rate_hz * (1 - _ROUNDING):
            best_hz = _best_rate_hz(scope, bench)
        share = min(
            given.sample_rate_hz / (best_hz or bench.scope.sample_rate_hz),
            given.duration_s / (periods * bench.sweep.period_s),
            given.segments / segments,
        ) * (1 + _ROUNDING)
        if share >= 1 or (periods, segments) == (2, 1):
            _check(bench, given)
            return Framing(periods, segments, given.sample_rate_hz)
        if segments > 1:
            segments = max(math.floor(segments * share), 1)
        else:
            periods = max(2 * math.floor(periods * share / 2), 2)
    return Framing(periods, segments, None)


def _best_rate_hz(scope: Scope, bench: Bench) -> float:
    """That of the shortest frame, where memory counts least."""
    given = scope.try_time_base(scope_setup(bench, 2))
    return min(given.sample_rate_hz if given else math.inf, bench.scope.sample_rate_hz)


def _check(bench: Bench, given: TimeBase) -> None:
    period_s, points = bench.sweep.period_s, round(given.sample_rate_hz * given.duration_s)
    if given.duration_s < 2 * period_s * (1 - _ROUNDING):
        raise UnfitError(
            f"its memory holds {points:,} points, which is less than two periods;"
            " shorten sweep.period_s, or lower scope.sample_rate_hz"
        )
    needed_hz = max(_FEWEST_PERIOD_SAMPLES / period_s, 0.999 * bench.symbol_rate_hz * bench.scores_link)
    if given.sample_rate_hz < needed_hz:
        raise UnfitError(
            f"its memory or its top rate allows only {engineering(given.sample_rate_hz, 'Sa/s')} for two periods,"
            f" and the bench needs {engineering(needed_hz, 'Sa/s')}; lower the symbol rate, or change sweep.period_s"
        )


def rate_cautions(bench: Bench, sample_rate_hz: float | None) -> list[str]:
    if sample_rate_hz is None or sample_rate_hz >= 0.999 * bench.scope.sample_rate_hz:
        return []
    given, asked = (engineering(each, "Sa/s") for each in (sample_rate_hz, bench.scope.sample_rate_hz))
    alias_m = sample_rate_hz / 2 / bench.sweep.sweep().beat_hz_per_m
    return [
        f"The scope gives {given}, and {asked} was asked. Its memory or its top rate is the limit."
        + f" A target past {alias_m:.3g} m is aliased." * (not bench.sweep_awg.is_absent)
    ]

"""The drive waveforms for an AWG that has no driver. They are made as for one that has."""

import dataclasses
import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from drivers.awg import AwgLimits, Playback
from dsp.base import Array
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import Overrides, build_bench, load_bench
from labctl.bench.playback import ANY_AWG, envelope_playback, sweep_playback
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.version import SOFTWARE
from recordings.exports.signals import Signals
from recordings.opening import is_recording
from recordings.reader import Recording

_PIECE = 1 << 20


def drive_signals(
    source: Path | None, what: str, overrides: Overrides | None, rate_hz: float | None, granularity: int
) -> tuple[Signals, dict[str, tuple[float, float]]]:
    """One cycle, in volts across the load at the AWG's output, and the limits of each channel."""
    bench, symbols = _bench_and_symbols(source, overrides or {})
    step_s = 1 / bench.symbol_rate_hz if what == "envelope" else bench.sweep.period_s
    limits, extras = _limits(rate_hz, step_s, granularity), {}
    try:
        if what == "envelope":
            extras["symbols"] = envelope_symbols(bench) if symbols is None else symbols
            playback = envelope_playback(bench, extras["symbols"], limits)
        else:
            playback = sweep_playback(bench, limits)
    except InputError as error:
        # The bench's own model is not the AWG that is meant here.
        raise InputError(re.sub(r"^\w+ \(\S+\) cannot", "the AWG cannot", str(error))) from error
    signals = signals_of(bench, what, playback, extras)
    waves = dict(zip(signals.names, [*playback.volts.values(), playback.marker], strict=False))
    return signals, {
        name: (float(each.min()), float(each.max())) for name, each in waves.items() if each is not None
    }


def signals_of(
    bench: Bench, what: str, playback: Playback, extras: dict[str, Array] | None = None
) -> Signals:
    names = ("i", "q") if len(playback.volts) == 2 else (what,)
    volts = dict(zip(names, playback.volts.values(), strict=True))
    volts |= {} if playback.marker is None else {"marker": playback.marker.astype(np.uint8)}

    def pieces(names: Sequence[str]) -> Iterator[list[Array]]:
        for first in range(0, playback.points, _PIECE):
            yield [volts[name][first : first + _PIECE].astype(float) for name in names]

    texts = {"software": SOFTWARE, "settings": json.dumps(bench.as_dict())}
    return Signals(
        list(volts),
        playback.points,
        playback.sample_rate_hz,
        pieces,
        np.zeros(1, int),
        np.zeros(1),
        texts,
        extras or {},
    )


def _bench_and_symbols(source: Path | None, overrides: Overrides) -> tuple[Bench, Array | None]:
    """A recording's own symbols are played again, unless the envelope is changed."""
    if source is None or not is_recording(source):
        return load_bench(source, overrides), None
    with Recording(source) as recording:
        is_changed = any(key.startswith("envelope") for key in overrides)
        return build_bench(
            recording.header.settings, overrides
        ), None if is_changed else recording.header.symbols


def _limits(rate_hz: float | None, step_s: float, granularity: int) -> AwgLimits:
    """An AWG that can do anything but for what the user said. The bench's limit on voltage still holds."""
    if not 1 <= granularity <= 4096:
        raise InputError(f"--granularity is {granularity}; it must lie between 1 and 4096")
    rates_hz = (ANY_AWG.min_rate_hz, ANY_AWG.max_rate_hz)
    if rate_hz is not None:
        if not 0 < rate_hz < 1e15:
            raise InputError(f"--sample-rate-hz is {rate_hz:g}; it must lie between 0 and 1e15")
        if not math.isclose(points := rate_hz * step_s, nearest := max(round(points), 1), rel_tol=1e-9):
            raise InputError(
                f"at {rate_hz:.10g} Sa/s a symbol or sweep takes {points:.10g} points, which is no whole number;"
                f" use --sample-rate-hz {nearest / step_s:.12g}, or change the symbol rate or sweep.period_s"
            )
        rates_hz = (nearest / step_s, nearest / step_s)
    return dataclasses.replace(
        ANY_AWG, min_rate_hz=rates_hz[0], max_rate_hz=rates_hz[1], granularity=granularity
    )

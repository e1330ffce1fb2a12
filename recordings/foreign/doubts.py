"""What is suspect about a channel, whatever its format: rates and voltages that no instrument gives."""

import numpy as np

from recordings.foreign.channel import Channel
from recordings.model import Array

# Equivalent-time sampling reaches some 10 TSa/s. Below the lower limit a scope only logs.
_RATES_HZ = (10.0, 2e13)
_SLOWEST_SOUND_CARD_HZ = 8000.0
_VOLTS = (1e-8, 1e3)  # from under an amplifier's noise to over what a scope takes through a usual probe
_NUMBERS = (1e-24, 2.0**64)  # with no unit: powers in watts, or a converter's counts
_OVER_RANGE = 9e37  # SCPI's stand-in for infinity
_HEAD_SAMPLES = 1 << 16


def implausible(channel: Channel, limits_v: tuple[float, float] | None = None) -> list[str]:
    """With no limits, the first samples are read for them."""
    notes = []
    if (rate_hz := channel.sample_rate_hz) and not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        notes.append(
            f"No instrument on a bench samples at {rate_hz:.4g} Sa/s, so its unit of time is probably wrong."
            " Give the true rate with scope.sample_rate_hz."
        )
    peak = max(map(abs, limits_v)) if limits_v else _peak_of_head(channel)
    least, most = _VOLTS if channel.unit == "V" else _NUMBERS
    if peak and not least <= peak <= most:
        cure = "its unit or its probe's factor" if channel.unit == "V" else "the type of its samples"
        notes.append(
            f"It peaks at {peak:.4g}{' V' * (channel.unit == 'V')}, which no instrument on a bench gives. Check {cure}."
        )
    return notes


def _peak_of_head(channel: Channel) -> float:
    with np.errstate(all="ignore"):
        head = np.asarray(channel.segments[0][:_HEAD_SAMPLES]).real.astype(float)
        volts = np.abs(head * channel.scale_v + channel.offset_v)
    return float(volts.max(initial=0, where=np.isfinite(volts)))


def unknown_unit_note(unit: str) -> str:
    return f"Its unit, {unit[:30]!r}, was not understood, so its numbers were kept as they are and are not volts."


def unitless_time_notes(rate_hz: float, unknown_unit: str = "") -> tuple[str, ...]:
    """For times that were taken as seconds."""
    if unknown_unit:
        cause = f"The unit of its time, {unknown_unit[:30]!r}, was not understood"
    elif _RATES_HZ[0] <= rate_hz < _SLOWEST_SOUND_CARD_HZ:
        cause = "Its time has no unit"
    else:
        return ()
    return (f"{cause}. As seconds it gives {rate_hz:.7g} Sa/s; if that is wrong, set scope.sample_rate_hz.",)


def within_range(values: Array) -> tuple[Array, list[str]]:
    """Scopes write infinity for a sample beyond their screen."""
    if values.dtype.kind != "f" or max(values.max(), -values.min()) < _OVER_RANGE:
        return values, []
    valid, over = np.abs(values) < _OVER_RANGE, np.abs(values) >= _OVER_RANGE
    if not (over.any() and valid.any()):
        return values, []
    note = f"{np.count_nonzero(over):,} samples are over range, and were set to its extremes."
    return np.clip(values, values[valid].min(), values[valid].max()), [note]

"""The headline figures of an analysis, each with no more digits than its uncertainty bears out."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.analysis.results import Analysis
from labctl.quantities import engineering

# With the unit, and what the figure means.
TITLES = {
    "Range": ("m", "Of the strongest target, with its standard error, and the scatter σ of one period."),
    "Velocity": (
        "m/s",
        "Positive when it recedes, with its standard error, and the scatter σ of one period.",
    ),
    "Rate": ("bit/symbol", "The mutual information that the receiver achieves, with its standard error."),
    "Comm SNR": (
        "dB",
        "10 log10((max − min)/σ) for one symbol, its standard error, and the symbol error rate.",
    ),
    "Sensing SNR": (
        "dB",
        "Of the strongest target in one complex sample, its standard error, and the estimator.",
    ),
}
_DECIBELS_A_NEPER = 10 / math.log(10)


@dataclass(frozen=True)
class Figure:
    value: str | None = None
    detail: str = "Not measured"


def figures_of(analysis: Analysis | None) -> dict[str, Figure]:
    if analysis is None:
        return dict.fromkeys(TITLES, Figure())
    figures = (
        _tracked(analysis.range_m, analysis.range_uncertainty_m, analysis.range_std_m, "m"),
        _tracked(analysis.velocity_mps, analysis.velocity_uncertainty_mps, analysis.velocity_std_mps, "m/s"),
        _rate(analysis),
        _comm_snr(analysis),
        _sensing_snr(analysis),
    )
    return dict(zip(TITLES, figures, strict=True))


def with_its_span(figure: Figure, analysis: Analysis) -> Figure:
    """For one moment of a recording in which the target moves."""
    span_m = analysis.range_span_m
    return Figure(figure.value, "Here. {:.4g} to {:.4g} m in all".format(*span_m)) if span_m else figure


def _tracked(value: float | None, error: float | None, scatter: float | None, unit: str) -> Figure:
    if value is None:
        return Figure()
    # Up to a place that the error reaches a third of, or the digits would come and go with the noise.
    places = min(max(-math.floor(math.log10(3 * error)), 0), 6) if error else 3
    places = min(places, max(6 - len(str(int(abs(value)))), 0))
    text = f"{value:{'+' if unit == 'm/s' else ''}z.{places}f}".replace("-", "−")
    if not (error and scatter):
        return Figure(text, "Too few periods for an error")
    return Figure(text, f"± {engineering(error, unit, 2)}   σ {engineering(scatter, unit, 2)}")


def _rate(analysis: Analysis) -> Figure:
    if analysis.rate_bits is None:
        return Figure()
    interval, speed = analysis.rate_interval_bits, engineering(analysis.rate_bps or 0, "b/s")
    error = (
        f"± {max(max(interval[1] - analysis.rate_bits, analysis.rate_bits - interval[0]) / 1.96, 1e-3):.3f}   "
        if interval
        else ""
    )
    return Figure(f"{analysis.rate_bits:.3f}", error + speed)


def _comm_snr(analysis: Analysis) -> Figure:
    if analysis.comm_snr_db is None or not analysis.symbols_scored:
        return Figure()
    error_db = max(_DECIBELS_A_NEPER / math.sqrt(2 * analysis.symbols_scored), 0.01)
    return Figure(_decibels(analysis.comm_snr_db), f"± {error_db:.2f}   SER {analysis.symbol_error_rate:.2g}")


def _sensing_snr(analysis: Analysis) -> Figure:
    if not analysis.targets:
        return Figure()
    # The periods that the figure is the mean of.
    each_db = analysis.track.snr_db[np.isfinite(analysis.track.snr_db)][:4096]
    error = f"± {max(each_db.std(ddof=1) / math.sqrt(len(each_db)), 0.01):.2f}   " if len(each_db) > 2 else ""
    return Figure(_decibels(analysis.targets[0].snr_db), f"{error}{analysis.estimator}")


def _decibels(value: float) -> str:
    return f"{value:z.1f}".replace("-", "−")

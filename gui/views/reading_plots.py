"""The plots that follow every reading."""

import numpy as np

from dsp.base import Array
from gui.live.preview import SNRS_DB, Preview
from gui.live.readings import Reading, track_curve
from gui.parts.marks import Bars, Points
from gui.parts.plot import Plot
from labctl.quantities import engineering

_COLOURS, _SYMBOLS = 4, 40


class History(Plot):
    def __init__(self) -> None:
        hint = "The range at each reading, on the bench's own clock. A gap is a lost target."
        super().__init__("Range history", ("Bench time", "s"), ("Range", "m"), hint)
        self._trace = self.trace("Range", 0, is_listed=False)
        self._now = self.add("Now", Points(1, size=7))

    def draw(self, history: Array, reading: Reading) -> None:
        times_s, ranges_m = (
            track_curve(reading.whole.track) if reading.whole else history[history[:, 0].argsort(), :2].T
        )
        time_s, range_m = reading.history_row()[:2]
        self._now.draw([time_s], [range_m])
        if not np.isfinite(ranges_m).any():
            self.clear()
            return
        self._trace.draw(times_s, ranges_m)
        self.hold(0, times_s, from_zero=bool(len(times_s)) and times_s[0] < 0.2 * times_s[-1])
        self.hold(1, ranges_m)


class Displacement(Plot):
    def __init__(self) -> None:
        hint = (
            "From the echo's phase, within this frame; or after Analyse all, over the whole recording."
            " For a longer frame, set scope.frame_periods."
        )
        super().__init__("Displacement", ("Time", "s"), ("Displacement", "nm"), hint)
        self._trace = self.trace("Displacement", 0, is_listed=False)

    def draw(self, reading: Reading) -> None:
        self.clear()
        if (found := reading.whole or reading.analysis) and np.isfinite(found.track.displacement_m).any():
            times_s, metres = track_curve(found.track, "displacement_m")
            largest_m = np.nanmax(np.abs(metres), initial=0)
            unit, scale = ("nm", 1e9) if largest_m < 1e-5 else ("µm", 1e6) if largest_m < 1e-2 else ("m", 1.0)
            self.label_axes(("Time", "s"), ("Displacement", unit))
            self._trace.draw(times_s, scale * metres)
            self.hold(0, times_s, margin=0.02)
            self.hold(1, scale * metres)
            if found.vibration_m and found.vibration_hz:
                self.remark(
                    f"{engineering(found.vibration_m, 'm')} at {engineering(found.vibration_hz, 'Hz')}"
                )


class Envelope(Plot):
    def __init__(self) -> None:
        hint = (
            "Each symbol as the strongest echo carries it, with the leakage and other echoes taken out."
            " The error is the rms difference from what was sent, and falls as the sensing SNR rises."
        )
        super().__init__("Estimated envelope", ("Time", "s"), ("Envelope", ""), hint)
        self._sent, self._estimate = self.trace("Sent", 1), self.add("Echo", Points(0, size=5), True)

    def draw(self, reading: Reading) -> None:
        self.clear()
        if found := reading.envelope:
            times_s, sent = found.time_s[:_SYMBOLS] - found.time_s[0], found.sent[:_SYMBOLS]
            half_s = float(times_s[-1]) / (len(times_s) - 1) / 2
            self._sent.draw(np.add.outer(times_s, [-half_s, half_s]).ravel(), np.repeat(sent, 2))
            self._estimate.draw(times_s, found.estimate[:_SYMBOLS])
            self.remark(f"± {found.error:.2g}")
            self.set_span(0, 0, float(times_s[-1]))
            self.set_span(1, 0, round(float(found.sent.max()) + 0.1 + 2 * min(found.error, 0.5), 1))


class Histogram(Plot):
    def __init__(self) -> None:
        hint = "The equalised symbols. Neighbouring levels that were sent have different colours."
        super().__init__("Level histogram", ("Envelope", ""), ("Share", "%"), hint)
        self._bars = [
            self.add(f"Levels {each + 1}, {each + 1 + _COLOURS}, …", Bars(each)) for each in range(_COLOURS)
        ]

    def draw(self, reading: Reading) -> None:
        self.clear()
        if reading.histogram:
            edges, shares = reading.histogram
            rows = [
                100 * shares[number::_COLOURS].sum(axis=0) for number in range(min(len(shares), _COLOURS))
            ]
            for bars, heights in zip(self._bars, rows, strict=False):
                bars.draw(edges, heights)
            self.hold(0, edges[[4, -5]])
            self.hold(1, *rows, from_zero=True)


class Rates(Plot):
    """The capacity curves of one design, and a point on them."""

    def __init__(self, title: str, point: str, has_bounds: bool) -> None:
        hint = "The most that any envelope within these limits can carry, and what this design carries."
        super().__init__(
            title, ("Comm SNR", "dB"), ("Rate", "bit/symbol") if has_bounds else ("Rate", "bit"), hint
        )
        self._capacity = self.trace("Capacity", "text", "bold" if has_bounds else "solid")
        self._bounds = (
            [self.trace("Upper bound", "muted", "dotted"), self.trace("Lower bound", "muted", "dashed")]
            if has_bounds
            else []
        )
        self._design = self.trace("Design", 0, "bold" if has_bounds else "dashed")
        self.point = self.points(point, 1)
        self._preview: Preview | None = None

    def clear(self) -> None:
        super().clear()
        self._preview = None

    def draw_curves(self, preview: Preview | None) -> None:
        if preview is self._preview:
            return
        self._preview = preview
        for trace in (self._capacity, self._design, *self._bounds):
            trace.clear()
        if preview:
            self._design.draw(SNRS_DB, preview.design_bits)
            if not self.point.is_shown:
                self.set_span(0, SNRS_DB[0], SNRS_DB[-1])
            for trace, rates_bits in zip(
                self._bounds, (preview.upper_bits, preview.lower_bits), strict=False
            ):
                trace.draw(SNRS_DB, rates_bits)
            if preview.capacity_bits is not None:
                self._capacity.draw(SNRS_DB, preview.capacity_bits)
            self.set_span(
                1, 0, max(float(np.ceil(preview.lower_bits[-1] + 0.3)), 2.0 + 5 * bool(self._bounds))
            )

    def draw_point(
        self, snr_db: float | None, rate_bits: float | None, ends: tuple[float, float] | None
    ) -> None:
        if snr_db is None or rate_bits is None:
            self.point.clear()
            return
        self.point.draw([snr_db], [rate_bits], ([ends[0]], [ends[1]]) if ends else None)
        self.set_span(0, min(SNRS_DB[0], 5 * np.floor(snr_db / 5)), max(SNRS_DB[-1], 5 * np.ceil(snr_db / 5)))
        if self._preview is None:
            self.hold(1, np.array([rate_bits]), from_zero=True)

"""Everything that moves, for a run and for a replay alike."""

from collections.abc import Callable

import numpy as np

from gui.desk import Desk
from gui.live.pictures import Picture
from gui.live.preview import Designer, question_of
from gui.live.readings import Reading
from gui.parts.plot_grid import PlotGrid
from gui.status import status_of
from gui.views.live_plots import HeatPlot, Profile, Traces
from gui.views.reading_plots import Envelope, Histogram, History, Rates
from labctl.analysis.summary import Target

_NO_TARGETS: list[Target] = []


class LiveView(PlotGrid):
    def __init__(self, desk: Desk) -> None:
        self.apd = Traces("APD", {"apd": "APD"}, "The data receiver, from the start of an up ramp.")
        self.iq = Traces(
            "I and Q", {"i": "I", "q": "Q"}, "The balanced detectors, from the start of an up ramp."
        )
        self.spectrogram = HeatPlot(
            "Spectrogram",
            ("Time", "s"),
            ("Beat", "Hz"),
            "Two periods of the beat, down to 36 dB below its peak.",
        )
        self.eye = HeatPlot(
            "Eye diagram", ("Time", "symbols"), ("APD", "V"), "The APD, before the equaliser."
        )
        self.profile, self.history = Profile(), History()
        self.envelope, self.histogram = Envelope(), Histogram()
        self.rates = Rates("Rate", "Measured", has_bounds=False)
        super().__init__(
            [
                [self.profile, self.history, self.spectrogram],
                [self.iq, self.envelope, self.apd],
                [self.eye, self.histogram, self.rates],
            ]
        )
        self._desk, self.designer = desk, Designer()
        self.picture: Picture | None = None
        self._reading: Reading | None = None
        self._staleness = (False, False)
        self._envelope: object = None
        self._due: list[Callable[[], None]] = []
        desk.ticked.connect(self._refresh)
        desk.source_changed.connect(self._start_afresh)

    @property
    def is_drawn(self) -> bool:
        """Whether the present reading has been drawn, and all that will come of the capacity curve."""
        is_expected = self._has_theory and self.designer.problem is None
        rates_bits = self.rates.marks["Capacity"].data[1]
        has_reading = self._reading is self._desk.monitor.reading and not self._due
        return has_reading and (not is_expected or bool(np.isfinite(rates_bits[-1:]).any()))

    @property
    def _has_theory(self) -> bool:
        """An import's envelope settings are not those of its symbols."""
        shot = self._desk.monitor.shot
        return shot is not None and shot.header.origin.get("kind") != "imported"

    def _start_afresh(self) -> None:
        self.picture, self._reading, self._due = None, None, []
        for plot in self.plots:
            plot.start_afresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        monitor, status = self._desk.monitor, status_of(self._desk)
        if (reading := monitor.reading) is not self._reading:
            self._reading, self._due = reading, self._drawings(reading) if reading else []
        if (picture := monitor.picture) is not self.picture:
            self.picture = picture
            self._draw_picture(picture)
        elif self._due:
            # One at a time and between pictures, so that the pictures keep their pace.
            self._due.pop()()
        if shot := monitor.shot:
            if self._has_theory and shot.bench.envelope is not self._envelope:
                self._envelope = shot.bench.envelope
                self.designer.ask(question_of(shot.bench))
            self.rates.draw_curves(self.designer.preview if self._has_theory else None)
        self._dim(not status.has_frames, not status.has_reading)

    def _draw_picture(self, picture: Picture | None) -> None:
        if picture is None:
            for plot in (self.apd, self.iq, self.spectrogram, self.profile):
                plot.clear()
            return
        analysis = self._reading.analysis if self._reading else None
        self.apd.draw(picture)
        self.iq.draw(picture)
        self.spectrogram.draw_image(picture.spectrogram, is_steady=True)
        self.profile.draw(picture, analysis.targets if analysis else _NO_TARGETS)

    def _drawings(self, reading: Reading) -> list[Callable[[], None]]:
        analysis = reading.analysis
        point = (
            (analysis.comm_snr_db, analysis.rate_bits, analysis.rate_interval_bits)
            if analysis
            else (None,) * 3
        )
        return [
            lambda: self._draw_picture(self.picture),  # for the marks on its targets
            lambda: self.envelope.draw(reading),
            lambda: self.eye.draw_image(reading.eye, is_steady=False),
            lambda: self.histogram.draw(reading),
            lambda: self.rates.draw_point(*point),
            lambda: self.history.draw(self._desk.monitor.history, reading),
        ]

    def _dim(self, frames: bool, readings: bool) -> None:
        if (frames, readings) != self._staleness:
            self._staleness = frames, readings
            for plot in self.plots:
                is_of_reading = plot in (self.envelope, self.eye, self.histogram, self.rates)
                plot.set_stale(readings if is_of_reading else frames)

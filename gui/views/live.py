"""Everything that moves, for a run and for a replay alike."""

import functools
import time
from collections.abc import Callable

import numpy as np
from PySide6.QtWidgets import QMenu, QWidget

from gui.desk import Desk
from gui.live.pictures import Picture
from gui.live.preview import Designer, question_of
from gui.live.readings import Reading
from gui.panels.targets import TargetTable
from gui.parts.plot import Plot
from gui.parts.plot_grid import PlotGrid
from gui.status import status_of
from gui.views.live_plots import HeatPlot, Profile, Traces, Waterfall
from gui.views.reading_plots import Displacement, Envelope, Histogram, History, Rates
from labctl.analysis.summary import Target

_NO_TARGETS: list[Target] = []
_EMPTY_FOR_S = 2.0  # a plot keeps its room for so long, since a target may come and go


class LiveView(PlotGrid):
    def __init__(self, desk: Desk) -> None:
        self.apd = Traces("APD", {"apd": "APD"}, "The data receiver, from the start of an up ramp.")
        self.iq = Traces(
            "I and Q", {"i": "I", "q": "Q"}, "The balanced detectors, from the start of an up ramp."
        )
        hint = "Two periods of the beat, down to 36 dB below its peak."
        self.spectrogram = HeatPlot("Spectrogram", ("Time", "s"), ("Beat", "Hz"), hint)
        self.eye = HeatPlot(
            "Eye diagram", ("Time", "symbols"), ("APD", "V"), "The APD, before the equaliser."
        )
        hint = "The echo by range and velocity, down to the noise."
        self.range_doppler = HeatPlot("Range–Doppler map", ("Range", "m"), ("Velocity", "m/s"), hint)
        self.profile, self.history, self.waterfall = Profile(desk.set_gate), History(), Waterfall()
        self.envelope, self.histogram, self.displacement = Envelope(), Histogram(), Displacement()
        self.rates, self.targets = Rates("Rate", "Measured", has_bounds=False), TargetTable()
        extras: list[QWidget] = [self.targets, self.waterfall, self.range_doppler, self.displacement]
        super().__init__(
            [
                [self.profile, self.history, self.spectrogram, *extras],
                [self.iq, self.envelope, self.apd],
                [self.eye, self.histogram, self.rates],
                [],
            ]
        )
        self._desk, self.designer = desk, Designer()
        self.picture: Picture | None = None
        self._reading: Reading | None = None
        self._staleness, self._drew_picture = (False, False), False
        self._envelope: object = None
        self._due: list[Callable[[], None]] = []
        self._filled_s = dict.fromkeys(self.tiles, 0.0)
        self._add_picker(extras)
        desk.ticked.connect(self._refresh)
        desk.source_changed.connect(self._start_afresh)

    def _add_picker(self, extras: list[QWidget]) -> None:
        remembered = self._desk.settings.value("plots", [], list)
        self.picker, self.picks = QMenu(self), {}
        for tile in self.tiles:
            self.picks[tile] = pick = self.picker.addAction(title := tile.accessibleName())
            pick.setCheckable(True)
            pick.setChecked(
                title in remembered if isinstance(remembered, list) and remembered else tile not in extras
            )
            pick.toggled.connect(self._pick)
        self._pick()

    def _pick(self) -> None:
        desk, wishes = self._desk, self._desk.wishes
        self._picked = [tile for tile, pick in self.picks.items() if pick.isChecked()]
        desk.settings.setValue("plots", [tile.accessibleName() for tile in self._picked])
        wishes.waterfall, wishes.range_doppler = (
            self.waterfall in self._picked,
            self.range_doppler in self._picked,
        )
        self._filled_s = dict.fromkeys(self.tiles, time.monotonic())
        desk.monitor.show_again()
        self.arrange(self._picked)

    def set_cursors(self, are_shown: bool) -> None:
        for plot in self.plots:
            plot.show_cursors(are_shown)

    def hold_reference(self, holds: bool) -> None:
        for plot in self.plots:
            plot.hold_reference(holds)

    @property
    def is_drawn(self) -> bool:
        """Whether the present reading has been drawn, and all that will come of the capacity curve."""
        is_expected = self._has_theory and self.designer.problem is None
        rates_bits = self.rates.marks["Capacity"].data[1]
        has_reading = self._reading is self._desk.monitor.reading and not self._due
        is_settled = all(map(self._has_data, self._arranged))
        return has_reading and is_settled and (not is_expected or bool(np.isfinite(rates_bits[-1:]).any()))

    @property
    def _has_theory(self) -> bool:
        """An import's envelope settings are not those of its symbols."""
        shot = self._desk.monitor.shot
        is_ours = shot is not None and shot.header.origin.get("kind") != "imported"
        return is_ours and shot is not None and shot.bench.scores_link and self.rates in self._picked

    def _has_data(self, tile: QWidget) -> bool:
        return tile.has_data if isinstance(tile, Plot) else bool(self.targets.rows.topLevelItemCount())

    def _start_afresh(self) -> None:
        self.picture, self._reading, self._due = None, None, []
        self.targets.draw(None)
        for plot in self.plots:
            plot.start_afresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        monitor, status = self._desk.monitor, status_of(self._desk)
        # One reading is drawn to its end before the next, or a slow machine would never get to the last plots.
        if (reading := monitor.reading) is not self._reading and not (reading and self._due):
            self._reading, self._due = reading, self._drawings(reading) if reading else []
        is_overdue, self._drew_picture = self._drew_picture and self._due, False
        if (picture := monitor.picture) is not self.picture and not is_overdue:
            self.picture, self._drew_picture = picture, True
            self._draw_picture()
        elif self._due:
            # One at a time and between pictures, so that the pictures keep their pace.
            self._due.pop()()
        if shot := monitor.shot:
            if self._has_theory and shot.bench.envelope is not self._envelope:
                self._envelope = shot.bench.envelope
                self.designer.ask(question_of(shot.bench))
            self.rates.draw_curves(
                self.designer.preview if self._has_theory and self.designer.is_current else None
            )
        self._mark_old(not status.has_frames, not status.has_reading)
        self._make_room()

    def _make_room(self) -> None:
        """Until there is a reading, nothing says which plots will stay empty."""
        now_s = time.monotonic()
        for tile in self._picked:
            if (
                self._has_data(tile)
                or (self._reading is None and tile in self._arranged)
                or not self._desk.monitor.shot
            ):
                self._filled_s[tile] = now_s
        self.arrange(
            [tile for tile in self._picked if now_s < self._filled_s[tile] + _EMPTY_FOR_S] or self._picked
        )

    def _draw_picture(self) -> None:
        if (picture := self.picture) is None:
            for plot in (self.apd, self.iq, self.spectrogram, self.profile, self.waterfall):
                plot.clear()
            return
        analysis = self._reading.analysis if self._reading else None
        drawings: dict[QWidget, Callable[[], None]] = {
            self.apd: lambda: self.apd.draw(picture),
            self.iq: lambda: self.iq.draw(picture),
            self.spectrogram: lambda: self.spectrogram.draw_image(picture.spectrogram, is_steady=True),
            self.profile: lambda: self.profile.draw(picture, analysis.targets if analysis else _NO_TARGETS),
            self.waterfall: lambda: self.waterfall.draw(picture, self._reading),
        }
        for tile in drawings.keys() & self._picked:
            drawings[tile]()

    def _drawings(self, reading: Reading) -> list[Callable[[], None]]:
        found = reading.analysis
        point = (found.comm_snr_db, found.rate_bits, found.rate_interval_bits) if found else (None,) * 3
        drawings: dict[QWidget, Callable[[], None]] = {
            self.profile: self._draw_picture,  # for the marks on its targets
            self.targets: functools.partial(self.targets.draw, found),
            self.range_doppler: lambda: self.range_doppler.draw_image(reading.range_doppler, is_steady=True),
            self.displacement: functools.partial(self.displacement.draw, reading),
            self.envelope: functools.partial(self.envelope.draw, reading),
            self.eye: functools.partial(self.eye.draw_eye, reading),
            self.histogram: functools.partial(self.histogram.draw, reading),
            self.rates: lambda: self.rates.draw_point(*point),
            self.history: lambda: self.history.draw(self._desk.monitor.history, reading),
        }
        return [draw for tile, draw in drawings.items() if tile in self._picked]

    def _mark_old(self, frames: bool, readings: bool) -> None:
        if (frames, readings) != self._staleness:
            self._staleness = frames, readings
            for plot in self.plots:
                plot.set_stale(frames)
            self.targets.set_stale(frames or readings)

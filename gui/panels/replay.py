"""The controls of a replay."""

import typing

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QSlider, QToolBar

from dsp.ranging.settings import Estimator
from gui.desk import Desk
from gui.live.tasks import Task
from gui.parts.inputs import button
from gui.parts.text import Label, tip
from labctl.quantities import engineering


class Transport(QToolBar):
    def __init__(self, desk: Desk) -> None:
        super().__init__("Replay", movable=False)
        self.setObjectName("replay")
        self._desk = desk
        self._analysis: Task | None = None
        self.play_button = button("Play", self.play_or_pause, "Play or pause (Ctrl+Space)", is_primary=True)
        self.scrubber, self.place = QSlider(Qt.Orientation.Horizontal), Label(tone="muted")
        self.following, self.estimator = QCheckBox("Follow"), QComboBox()
        self.estimator.addItems(["as recorded", *typing.get_args(Estimator)])
        self.whole = button(
            "Analyse all",
            self._analyze_all,
            "Track the whole recording. The figures are then those of its tracks, at the slider",
        )
        self.play_button.setMinimumWidth(70)
        self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance("00,000 of 00,000, 0.000 ms"))
        self.scrubber.setToolTip(tip("Each step is a few periods. The arrow keys move by one."))
        self.following.setToolTip(tip("Keep to the newest frame of a file that is still being written."))
        self.estimator.setToolTip(tip("How the beat is recovered from under the envelope."))
        close = button("Close", desk.close_replay, "End the replay (Ctrl+W)")
        parts = (
            self.play_button,
            self.scrubber,
            self.place,
            self.following,
            Label("  Estimator"),
            self.estimator,
        )
        for part in (*parts, self.whole, close):
            self.addWidget(part)
        self.scrubber.valueChanged.connect(
            lambda position: desk.player.seek(position) if desk.player else None
        )
        self.following.clicked.connect(lambda is_on: desk.player.follow(is_on) if desk.player else None)
        self.estimator.currentIndexChanged.connect(self._choose_estimator)
        desk.ticked.connect(self._refresh)
        desk.source_changed.connect(self._start_afresh)

    def play_or_pause(self) -> None:
        if player := self._desk.player:
            player.play(not (player.is_playing or player.is_following))

    def _choose_estimator(self, index: int) -> None:
        if (player := self._desk.player) and index:
            player.change({"ranging.estimator": self.estimator.currentText()})
        elif player and "ranging.estimator" in player.overrides:
            player.restore(["ranging.estimator"])

    def _analyze_all(self) -> None:
        if self._analysis in self._desk.tasks and self._analysis:
            self._analysis.cancel()
        elif player := self._desk.player:
            self._analysis = self._desk.do(lambda task: player.analyze_all(task.progress))

    def _start_afresh(self) -> None:
        self.estimator.setCurrentIndex(0)
        self.setVisible(self._desk.player is not None)
        if self._analysis:
            self._analysis.cancel()

    def _refresh(self) -> None:
        if (player := self._desk.player) is None:
            return
        self.play_button.setText("Pause" if player.is_playing or player.is_following else "Play")
        whole = self._desk.monitor.whole
        done = f"All {whole.periods:,} periods" if whole else "Analyse all"
        self.whole.setText("Cancel" if self._analysis in self._desk.tasks else done)
        self.whole.setEnabled(whole is None and not player.is_growing)
        self.following.setEnabled(player.is_growing)
        self.following.setChecked(player.is_following)
        with QSignalBlocker(self.scrubber):
            self.scrubber.setMaximum(max(player.length - 1, 0))
            self.scrubber.setPageStep(max(player.length // 20, 1))
            if not self.scrubber.isSliderDown():
                self.scrubber.setValue(player.wanted_position)
        time = f", {engineering(shot.frame.time_s, 's', 4)}" if (shot := self._desk.monitor.shot) else ""
        self.place.say(f"{min(player.position + 1, player.length):,} of {player.length:,}{time}")

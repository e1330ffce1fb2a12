"""Sliders that move the target and the noise of the simulated bench."""

from PySide6.QtWidgets import QWidget

from gui.desk import Desk
from gui.live.preview import question_of
from gui.parts.inputs import Slider, column, number
from gui.parts.text import tip


class SimulationPanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.sliders = {
            "sim.range_m": Slider(
                "Range",
                (0.5, 14),
                number(0.05, 1e5, 0.05, 2, "m"),
                "Where the target stands, or sets off from.",
            ),
            "sim.velocity_mps": Slider(
                "Velocity",
                (-10, 10),
                number(-1e4, 1e4, 0.1, 2, "m/s"),
                "Positive when it recedes. It is put back after 5 m, or before it reaches the lens.",
            ),
            "sim.comm_snr_db": Slider("Comm SNR", (0, 25), number(-40, 50, 0.5, 1, "dB"), "The APD's noise."),
            "sim.sensing_snr_db": Slider(
                "Sensing SNR", (-35, 30), number(-200, 200, 0.5, 1, "dB"), "The noise of I and Q."
            ),
        }
        self.setLayout(column(*self.sliders.values(), None, margin=8, spacing=3))
        for key, slider in self.sliders.items():
            slider.moved.connect(lambda value, key=key: self._move(key, value))
        self.setToolTip(tip("These work on the simulated bench, and not while it records."))
        desk.bench_changed.connect(self._show_bench)
        desk.ticked.connect(self._refresh)
        self._show_bench()

    def _move(self, key: str, value: float) -> None:
        self._desk.override({key: value})
        if self._desk.run and self._desk.is_running:
            self._desk.run.steer({key: value})

    def _show_bench(self) -> None:
        if bench := self._desk.draft.bench:
            question = question_of(bench)
            values = bench.sim.range_m, bench.sim.velocity_mps, question.comm_snr_db, question.sensing_snr_db
            for (key, slider), value in zip(self.sliders.items(), values, strict=True):
                slider.show_value(value)
                slider.setEnabled(bench.sim.link is None or not key.endswith("snr_db"))

    def _refresh(self) -> None:
        desk = self._desk
        bench = desk.job_bench if desk.job else desk.draft.bench
        self.setEnabled(bench is not None and bench.is_simulated and not desk.recorder and not desk.player)

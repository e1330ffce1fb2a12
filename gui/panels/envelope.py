"""The trade-off: how much the envelope favours sensing, what that promises, and sending it to the AWG."""

import typing

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QComboBox, QGridLayout, QSpinBox, QWidget

from dsp.theory.designs import MAX_ORDER
from dsp.theory.methods import Method
from gui.desk import Desk
from gui.live.preview import Designer, design_keys, priority_of, question_of
from gui.parts.inputs import Slider, button, column, number, row
from gui.parts.text import Label, Line, tip
from labctl.bench.signals import DEFAULT_PRIORITY
from labctl.quantities import engineering

_SNR_STEP_DB = 1.0


class EnvelopePanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.designer = desk, Designer()
        hint = (
            "0 carries the most data. 1 is a constant envelope, which is best for sensing and carries none."
        )
        self.priority = Slider("Sensing priority", (0, 1), number(0, 1, 0.01, 3), hint)
        self.minimum, self.maximum = number(0.001, 1, 0.05, 3), number(0.001, 1, 0.05, 3)
        self.order, self.method = QSpinBox(minimum=1, maximum=MAX_ORDER), QComboBox()
        self.order.setSpecialValueText("auto")
        self.order.setMinimumWidth(self.fontMetrics().horizontalAdvance("auto: 00") + 30)
        self.order.setKeyboardTracking(False)
        self.method.addItems(typing.get_args(Method))
        self.promise, self.precision = Line(), Line()
        self.apply_button = button("Apply", self.apply, "Send this envelope to the running AWG (F6)", True)
        self.state = Line(tone="muted")
        hint = "The levels that carry the most at the SNR that was measured. A run gets them at once"
        self.best = button("Best for this SNR", self._design_the_best, hint)
        last = row(self.best, None, self.apply_button)
        self.setLayout(
            column(
                self.priority,
                self._grid(),
                self.promise,
                self.precision,
                self.state,
                last,
                None,
                margin=8,
                spacing=4,
            )
        )
        self.priority.moved.connect(lambda value: self._set("nsp", value))
        self.minimum.valueChanged.connect(lambda value: self._set("min", value))
        self.maximum.valueChanged.connect(lambda value: self._set("max", value))
        self.order.valueChanged.connect(lambda value: self._set("order", value if value > 1 else None))
        self.method.currentTextChanged.connect(lambda value: self._set("method", value))
        self._measured_db: tuple[float | None, float | None] = (None, None)
        self._last_snr_db: float | None = None
        desk.bench_changed.connect(self._show_bench)
        desk.ticked.connect(self._refresh)
        self._show_bench()

    def _grid(self) -> QGridLayout:
        grid = QGridLayout()
        grid.setSpacing(5)
        for title, editor, place, hint in (
            ("Min", self.minimum, (0, 0), "The lowest level, as a share of the full optical power."),
            ("Max", self.maximum, (0, 2), "The highest level."),
            (
                "Order",
                self.order,
                (1, 0),
                "The number of levels. Auto is 4, or for optimal the fewest that will do.",
            ),
        ):
            editor.setToolTip(tip(hint))
            grid.addWidget(Label(title), *place)
            grid.addWidget(editor, place[0], place[1] + 1)
        self.method.setToolTip(tip("The method: how levels and probabilities are chosen."))
        grid.addWidget(self.method, 1, 2, 1, 2)
        return grid

    def apply(self) -> None:
        if self.apply_button.isEnabled() and self._desk.run and self._desk.draft.bench:
            self._desk.run.apply(design_keys(self._desk.draft.bench))

    def _design_the_best(self) -> None:
        desk, snr_db = self._desk, self._last_snr_db
        if snr_db is not None and desk.draft.bench:
            priority = (
                {"envelope.nsp": priority_of(desk.draft.bench) or DEFAULT_PRIORITY} if self._is_own else {}
            )
            best = {"method": "optimal", "order": None, "snr_db": round(min(max(snr_db, -40), 50), 1)}
            desk.edit(priority | {f"envelope.{key}": value for key, value in best.items()})
            if desk.run and desk.is_running and desk.draft.bench:
                desk.run.apply(design_keys(desk.draft.bench))

    def _set(self, key: str, value: object) -> None:
        values, bench = {f"envelope.{key}": value}, self._desk.draft.bench
        # The optimal design needs an SNR, and a real bench knows its own only from measuring.
        if value == "optimal" and bench and not bench.is_simulated and bench.envelope.snr_db is None:
            values["envelope.snr_db"] = self._measured_db[0]
        self._desk.edit(values)

    def _show_bench(self) -> None:
        if (bench := self._desk.draft.bench) is None:
            return
        envelope = bench.envelope
        self.priority.show_value(priority_of(bench) or 0.0)
        with QSignalBlocker(self.minimum), QSignalBlocker(self.maximum):
            self.minimum.setValue(envelope.min)
            self.maximum.setValue(envelope.max)
        with QSignalBlocker(self.order), QSignalBlocker(self.method):
            self.order.setValue(envelope.order or 1)
            self.method.setCurrentText(envelope.method)
        self.order.setEnabled(envelope.method != "two-level" and not envelope.is_own)
        self.method.setEnabled(not envelope.is_own)
        self._is_own = envelope.is_own
        self._keys = design_keys(bench)
        self.designer.ask(question_of(bench, *self._measured_db))

    def _refresh(self) -> None:
        desk, preview = self._desk, self.designer.preview
        self._note_snrs()
        problem = self.designer.problem if desk.draft.bench else next(iter(desk.draft.problems.values()))
        if problem or preview is None:
            self.promise.say(problem or "", "bad")
            self.precision.say("")
        else:
            label = "Own levels:" if self._is_own else "Rate"
            self.promise.say(f"{label} {preview.rate_bits:.3f} bit at {preview.snr_db:.3g} dB", "")
            bound = engineering(preview.range_bound_m, "m")
            self.precision.say(f"Range bound {bound} at {preview.sensing_snr_db:.3g} dB")
        chosen = f"auto: {len(preview.design.levels)}" if preview and not problem else "auto"
        if self.order.specialValueText() != chosen:
            self.order.setSpecialValueText(chosen)
        self.best.setEnabled(self._last_snr_db is not None and not desk.recorder)
        is_new = desk.run is not None and desk.is_running and design_keys(desk.run.bench) != self._keys
        self.apply_button.setEnabled(is_new and not problem and not desk.recorder)
        if (
            bench := desk.run.bench if desk.run and desk.is_running else desk.draft.bench
        ) and bench.awg.is_absent:
            self.state.say("Not sent: no AWG", "muted")
        elif not desk.is_running:
            self.state.say("Sent at the next Run", "muted")
        elif is_new:
            self.state.say("Locked while recording" if desk.recorder else "Not sent yet", "caution")
        else:
            self.state.say("On the AWG", "muted")

    def _note_snrs(self) -> None:
        """A real bench's promise is for the SNRs that it has, in steps too large for noise to take."""
        desk, reading = self._desk, self._desk.monitor.reading
        if desk.run is None:
            self._last_snr_db = None
            if self._measured_db != (None, None):  # the next run may be of another bench
                self._measured_db = None, None
                self._show_bench()
        elif reading and reading.analysis:
            self._last_snr_db = reading.analysis.comm_snr_db
        if (
            desk.is_running
            and reading
            and (found := reading.analysis)
            and found.targets
            and found.comm_snr_db
        ):
            now_db = found.comm_snr_db, found.targets[0].snr_db
            pairs = zip(self._measured_db, now_db, strict=True)
            if found.source != "simulated" and any(
                old is None or abs(old - new) > _SNR_STEP_DB for old, new in pairs
            ):
                self._measured_db = round(now_db[0], 1), round(now_db[1], 1)
                self._show_bench()

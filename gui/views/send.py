"""Send a file over the beam, and say what became of it."""

from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QFormLayout, QWidget

from gui.controls import Controls
from gui.desk import Desk
from gui.live.readings import track_curve
from gui.live.recorder import unused_name
from gui.panels.job import JobBar, Work
from gui.parts.dialogs import ask, choose_file, choose_new_file
from gui.parts.inputs import PathField, card, column, row
from gui.parts.plot import Plot
from gui.parts.text import Label
from labctl.errors import InputError
from labctl.quantities import engineering, with_uncertainty
from labctl.transfer.results import Transfer
from labctl.transfer.sending import send


class SendView(QWidget):
    def __init__(self, desk: Desk, controls: Controls) -> None:
        super().__init__()
        self._desk, self._controls = desk, controls
        self.payload = PathField("any file", lambda then: choose_file(self, "The file to send", "", then))
        self.received = PathField(
            "a new name, in the folder for recordings",
            lambda then: choose_new_file(self, "Receive as", "received", "", then),
        )
        self.keeps = QCheckBox("Record the transfer, for labctl decode")
        self.job = JobBar(desk, controls, "Send", "Sending bytes", self._prepare)
        self.verdict, self.facts = Label(name="heading", wraps=True), Label(wraps=True)
        self.plot = Plot(
            "Range during the transfer", ("Bench time", "s"), ("Range", "m"), "From the same light."
        )
        self._track = self.plot.trace("Range", 0, is_listed=False)
        form = QFormLayout()
        for title, part in (("File", self.payload), ("Receive as", self.received), ("", self.keeps)):
            form.addRow(title, part)
        outcome = card(column(self.verdict, self.facts, None, margin=10))
        outcome.setFixedWidth(370)
        results = row(outcome, self.plot, grows=self.plot)
        self.setLayout(column(self.job, card(column(form, margin=8)), results, grows=results))
        self.job.started.connect(self._clear)
        self.job.finished.connect(self._finish)
        replace = {"Replace it": lambda: self.job.start(lambda: self._prepare(True))}
        self.job.refused.connect(lambda obstacle: ask(self, f"{obstacle}.", replace))
        self._clear()

    def _prepare(self, force: bool = False) -> Work:
        if (payload := self.payload.path) is None:
            raise InputError("Choose a file to send.")
        folder, force, calibration = (
            self._controls.folder,
            force or self.received.is_confirmed,
            self._desk.calibration,
        )
        received = self.received.path or unused_name(folder, f"{payload.stem}-received", payload.suffix)
        out = unused_name(folder, "transfer", ".h5") if self.keeps.isChecked() else None
        return lambda task, bench, laser_on: send(
            payload,
            bench,
            received=received,
            out=out,
            calibration=calibration,
            laser_on=laser_on,
            manual_ready=True,  # the window has asked
            force=force,
            progress=task.progress,
        )

    def _clear(self) -> None:
        self.verdict.say("Nothing has arrived yet", "muted")
        self.facts.say("")
        self.plot.start_afresh()

    def _finish(self, result: Transfer | None) -> None:
        if result is None:
            return
        if result.intact:
            self.job.state.say("✓ Sent", "good")
            self.verdict.say(f"✓ {result.payload_bytes:,} bytes arrived intact", "good")
            self._desk.tell(f"Wrote {result.received}")
        else:
            self.job.state.say("⚠ Not received", "bad")
            self.job.progress.reset()
            self.verdict.say("⚠ The file did not arrive, and nothing was written", "bad")
            self._desk.fail(result.failure or "the file did not arrive")
        self.facts.say("\n".join(_facts(result)))
        times_s, ranges_m = track_curve(result.track)
        self._track.draw(times_s, ranges_m)
        self.plot.hold(0, times_s, margin=0.02)
        self.plot.hold(1, ranges_m)


def _facts(result: Transfer) -> list[str]:
    facts = []
    if result.received:
        facts += [f"As {Path(result.received).name}", ""]
        facts.append(
            f"Net rate {result.net_rate_bits:.3f} bit/symbol, {engineering(result.net_rate_bps, 'b/s')}"
        )
    if result.capacity_bits and result.comm_snr_db is not None:
        facts.append(f"Capacity {result.capacity_bits:.3f} bit/symbol at {result.comm_snr_db:.1f} dB")
    if result.order:
        facts.append(f"{result.order} levels, code rate {result.code_rate}")
    facts.append(f"{result.frames_sent:,} frames sent, {result.frames_failed:,} failed")
    if result.range_m is not None:
        facts.append(f"Range {with_uncertainty(result.range_m, result.range_uncertainty_m, 'm')}")
    return [*facts, *(f"⚠ {warning}" for warning in result.warnings)]

"""The figures that can be read from across the table, and the lamps that say whether to trust them."""

from PySide6.QtGui import QFont, QFontMetrics, QResizeEvent
from PySide6.QtWidgets import QFrame, QWidget

from gui.desk import Desk
from gui.live.figures import TITLES, Figure, figures_of, with_its_span
from gui.live.readings import Reading
from gui.parts.inputs import column, row
from gui.parts.text import Label, Line, tip
from gui.status import Status, status_of

_NAMES = {"apd": "APD", "i": "I", "q": "Q", "reference": "Reference"}


class Readout(QFrame):
    def __init__(self, title: str, unit: str, hint: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setToolTip(tip(hint))
        self.value, self.detail = Line("—", "muted"), Line(tone="muted")
        self.caveat = Line(tone="caution")
        header = row(Label(title, "muted", "heading"), self.caveat, Label(unit, "muted"), grows=self.caveat)
        self.setLayout(layout := column(header, self.value, self.detail, spacing=0))
        layout.setContentsMargins(10, 4, 10, 4)

    def show_figure(self, figure: Figure, staleness: str | None) -> None:
        is_known = figure.value is not None
        self.value.say(figure.value or "—", "" if is_known and not staleness else "muted")
        font = self.value.font()
        if font.strikeOut() != bool(is_known and staleness):
            font.setStrikeOut(not font.strikeOut())
            self.value.setFont(font)
        self.detail.say(staleness or figure.detail, "caution" if staleness and is_known else "muted")

    def set_size(self, pixels: int) -> None:
        font = self.value.font()
        font.setPixelSize(pixels)
        font.setWeight(QFont.Weight.DemiBold)
        font.setFeature(QFont.Tag("tnum"), 1)  # digits of one width, which do not dance
        self.value.setFont(font)
        self.value.setFixedHeight(QFontMetrics(font).height())


class Readouts(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.cards = {title: Readout(title, *rest) for title, rest in TITLES.items()}
        self.setLayout(layout := row(*self.cards.values()))
        for number, share in enumerate((5, 5, 5, 4, 4)):
            layout.setStretch(number, share)
        self._desk = desk
        self._shown: tuple[Reading | None, str | None] = (None, None)
        desk.ticked.connect(self._refresh)

    def resizeEvent(self, event: QResizeEvent) -> None:
        for each in self.cards.values():
            each.set_size(min(max(self.width() // 29, 18), 84))

    def _refresh(self) -> None:
        reading, status = self._desk.monitor.reading, status_of(self._desk)
        staleness = None
        if not status.has_reading:
            staleness = (
                "Analysing…" if status.has_frames else f"Old: {status.doing.lower()}" if reading else " "
            )
        for title, card in self.cards.items():
            caveats = ["held"] * status.is_held + ["not calibrated"] * (
                title == "Range" and not self._is_calibrated()
            )
            card.caveat.say(", ".join(caveats))
        if (reading, staleness) != self._shown:
            self._shown, figures = (reading, staleness), figures_of(reading.analysis if reading else None)
            if reading and reading.whole and reading.analysis:
                figures["Range"] = with_its_span(figures["Range"], reading.analysis)
            for title, figure in figures.items():
                self.cards[title].show_figure(figure, staleness)

    def _is_calibrated(self) -> bool:
        """Whether the zero of range is, in what is shown, or else in the next run."""
        desk = self._desk
        header = (
            desk.monitor.shot.header if desk.monitor.shot else desk.player.header if desk.player else None
        )
        return "range" in (header.calibration or {}).get("steps", {}) if header else desk.has_range_zero


class Lamps(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.trigger, self.clipping, self.target = lamps = [Label(name="chip") for _ in range(3)]
        self.setLayout(layout := row(*lamps, spacing=4))
        layout.setContentsMargins(0, 0, 0, 4)
        self.trigger.setToolTip(tip("Whether frames keep coming from the scope."))
        self.clipping.setToolTip(
            tip("Whether a channel reaches the ends of the scope's range. F7 fits the ranges.")
        )
        self.target.setToolTip(tip("Whether an echo stands out of the noise."))
        self._desk = desk
        desk.ticked.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        status, monitor = status_of(self._desk), self._desk.monitor
        self.trigger.say(*self._trigger(status))
        picture = monitor.picture if status.has_frames else None
        if picture and picture.clipped:
            self.clipping.say(f"⚠ CLIPPING {' '.join(_NAMES[role] for role in picture.clipped)}", "bad")
        else:
            self.clipping.say(*(("✓ No clipping", "good") if picture else ("Clipping", "")))
        analysis = monitor.reading.analysis if monitor.reading and status.has_reading else None
        if analysis is None or picture is None or not picture.traces.keys() & {"i", "q"}:
            self.target.say("Target", "")
        elif count := len(analysis.targets):
            self.target.say("✓ Target" if count == 1 else f"✓ {count} targets", "good")
        else:
            self.target.say("⚠ NO TARGET", "bad")

    def _trigger(self, status: Status) -> tuple[str, str]:
        if status.lost_trigger:
            return "⚠ NO TRIGGER", "bad"
        is_live = status.has_frames and status.source != "replay" and not status.is_held
        return ("✓ Triggered", "good") if is_live else ("Trigger", "")

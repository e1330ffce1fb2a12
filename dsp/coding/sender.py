"""Decide what each piece holds, from what the receiver says of the last one."""

import math
from collections import Counter

from dsp.base import Array, DomainError
from dsp.coding.adaptation import choose_mode
from dsp.coding.assembly import digest_of
from dsp.coding.backlog import Backlog, Span
from dsp.coding.header import GRADES, Head, PieceHeader, grade_for
from dsp.coding.modulation import FULL_DEPTH, Mode
from dsp.coding.pieces import data_bytes, duty, pack_frames, piece_symbols, write_piece
from dsp.coding.reception import Reception, longest_piece
from dsp.theory.constraint import Constraint

MOST_TRIES = 6
MOST_PIECES = 10_000
_FEWEST_PILOTS, _MOST_PILOTS = 256, 16_384
_FIRST_FRAMES = 32  # a wrong first guess at the channel then costs little
_PIECES_A_GRADE = 8  # so that the sturdy head which a dropout brought on does not stay for good
_HYSTERESIS = 0.01
_NOTABLE_FADING, _FADING_PILOT_SHARE = (
    0.05,
    0.06,
)  # a gain that moves by so much is followed with so many pilots
_ADVICE = "check the light with labctl measure, or lower the sensing priority"


class Sender:
    """Call `next_piece` and `hear` in turn, until there is no piece. Then `fault` says why, unless all arrived.

    The first piece is a sounding: pilots alone, from which the receiver measures the noise.
    """

    def __init__(self, payload: bytes, constraint: Constraint, awg_symbols: int) -> None:
        self._payload, self._digest, self._constraint = payload, digest_of(payload), constraint
        self._captured_symbols, self._awg_symbols = 0.0, awg_symbols
        self._backlog = Backlog(len(payload))
        self._in_flight: list[Span] = []
        self._grade, self._backoff, self._designed_for = 0, 1.0, math.inf
        self._measured: Reception | None = None
        self._mode: Mode | None = None
        self._carried: Counter[Mode] = Counter()
        self._fades = False
        self.fault = ""
        self.pieces = self.symbols = self.frames = self.frames_failed = 0

    @property
    def deviation(self) -> float | None:
        return self._measured.deviation if self._measured else None

    @property
    def main_mode(self) -> Mode | None:
        """The one in which the most frames arrived."""
        return max(+self._carried, key=self._carried.__getitem__, default=None)

    @property
    def bytes_delivered(self) -> int:
        return len(self._payload) - self._backlog.bytes

    def next_piece(self, captured_symbols: float) -> Array | None:
        """An envelope to loop, for a receiver that captures so many symbols at a time."""
        self._captured_symbols = captured_symbols
        if self.fault or (self._measured and not self._backlog):
            return None
        symbols = self._data_piece(self._measured) if self._measured else self._sounding()
        if symbols is not None:
            self.pieces, self.symbols = self.pieces + 1, self.symbols + len(symbols)
        return symbols

    def hear(self, reception: Reception | None) -> None:
        failed = [span for span in self._in_flight if not reception or span.start not in reception.frames]
        self.frames, self.frames_failed = self.frames + len(self._in_flight), self.frames_failed + len(failed)
        self._backlog.put_back(failed)
        if self._backlog.tries >= MOST_TRIES:
            self.fault = self._gave_up()
        if reception is None:
            self._grade += 1
        else:
            self._learn(reception, len(failed))

    def _learn(self, reception: Reception, failures: int) -> None:
        self._fades |= reception.fading > _NOTABLE_FADING
        self._carried[reception.header.mode] += len(reception.frames)
        # Many failures mean noise that the measure misses. Without them, the extra margin fades again.
        excess = max(failures - 1 - 0.03 * len(self._in_flight), 0) / max(len(self._in_flight), 1)
        self._backoff = self._backoff * (1 + 0.08 * math.sqrt(excess)) if excess else self._backoff**0.5
        last_error = self._measured.deviation_error if self._measured else math.inf
        if reception.deviation_error < 2 * last_error or excess > 0.2:
            self._measured = reception
        if self.pieces % _PIECES_A_GRADE == 0:
            self._grade = max(self._grade - 1, 0)

    def _room(self, head: Head) -> int:
        return min(longest_piece(self._captured_symbols, head), self._awg_symbols)

    def _sounding(self) -> Array | None:
        """Longer for a longer file, which has more to gain from an exact measure. After silence, sturdier."""
        constraint, head = self._constraint, Head(self._constraint, min(self._grade, GRADES[-1]))
        depth = round(FULL_DEPTH * float(head.levels[0] - head.levels[1]) / constraint.span)
        mode = Mode(2 if self._grade else 8, depth)
        wanted = max(min(round(16 * math.sqrt(len(self._payload))), 8192), 512) << max(self._grade - 1, 0)
        fitting = int((self._room(head) - head.symbols - 512) * duty(mode, constraint) * 0.9)
        pilots = max(min(wanted, fitting, _MOST_PILOTS), _FEWEST_PILOTS)
        symbols = piece_symbols(head, mode, 0, pilots, constraint)
        if symbols > self._room(head) and not self.pieces:
            raise DomainError(self._too_long(symbols, head))
        if symbols > self._room(head) or self._grade not in GRADES:
            self.fault = f"the receiver did not find the preamble; {_ADVICE}"
            return None
        return self._write(head, mode, pilots, 0)

    def _data_piece(self, measured: Reception) -> Array | None:
        deviation = measured.deviation * self._margin(measured)
        self._grade = min(max(grade_for(self._constraint, deviation), self._grade), GRADES[-1])
        head = Head(self._constraint, self._grade)
        self._mode = mode = self._mode_for(deviation, head)
        if mode is None:
            self.fault = self._gave_up() if self._backlog.tries > 1 else self._why_no_mode(deviation, head)
            return None
        most, size = self._most_frames(head, mode), data_bytes(mode, self._constraint)
        if not self.frames and len(self._payload) > MOST_PIECES * most * size:
            self.fault = (
                f"it would take over {MOST_PIECES:,} pieces of {most * size:,} bytes; send a smaller file"
            )
            return None
        is_wary = not self.frames and len(self._payload) > most * size
        self._in_flight = self._backlog.take(min(most, _FIRST_FRAMES) if is_wary else most, size)
        return self._write(head, mode, self._pilots(mode, len(self._in_flight)), len(self._in_flight))

    def _margin(self, measured: Reception) -> float:
        """For the measure's own error, for the few pilots of a short piece, and fast growing for the last tries."""
        doubt = 1.5 * measured.deviation_error + 1 / math.sqrt(self._backlog.bytes + 400)
        return float((1 + doubt) * self._backoff * 1.08 ** (max(self._backlog.tries - 1, 0) ** 2))

    def _mode_for(self, deviation: float, head: Head) -> Mode | None:
        """The mode in use while it is still right, since a search takes longer than a piece."""
        if (
            self._mode
            and abs(deviation / self._designed_for - 1) < _HYSTERESIS
            and self._most_frames(head, self._mode)
        ):
            return self._mode
        self._designed_for = deviation
        mode = choose_mode(self._constraint, deviation, 0.8 * (self._room(head) - head.symbols - 512))
        return mode if mode and self._most_frames(head, mode) else None

    def _gave_up(self) -> str:
        return f"a frame failed {self._backlog.tries} times; {_ADVICE}"

    def _why_no_mode(self, deviation: float, head: Head) -> str:
        if (mode := choose_mode(self._constraint, deviation)) is None:
            return f"the SNR is too low for the sturdiest code; {_ADVICE}"
        return self._too_long(
            math.ceil(1.3 * piece_symbols(head, mode, 1, self._pilots(mode, 1), self._constraint)), head
        )

    def _too_long(self, symbols: int, head: Head) -> str:
        cure = (
            "use an AWG with more memory"
            if symbols > self._awg_symbols
            else "raise scope.frame_periods or the scope's memory"
        )
        return (
            f"a piece needs {symbols:,} symbols, and there is room for {max(self._room(head), 0):,};"
            f" {cure}, or lower the sensing priority"
        )

    def _most_frames(self, head: Head, mode: Mode) -> int:
        room = self._room(head)
        frames = int(max(room, 0) * duty(mode, self._constraint) / (mode.symbols * mode.repeats))
        while (
            frames and piece_symbols(head, mode, frames, self._pilots(mode, frames), self._constraint) > room
        ):
            frames -= 1
        return frames

    def _write(self, head: Head, mode: Mode, pilots: int, frames: int) -> Array:
        symbols = piece_symbols(head, mode, frames, pilots, self._constraint)
        header = PieceHeader(
            len(self._payload), self._digest, mode, frames, pilots, symbols, self.pieces % 256
        )
        offsets = [span.start for span in self._in_flight]
        packed = pack_frames(self._payload, offsets, data_bytes(mode, self._constraint))
        return write_piece(head, header, packed, self._constraint)

    def _pilots(self, mode: Mode, frames: int) -> int:
        """What they cost grows with their number, and what a rough equaliser costs falls with it."""
        symbols = frames * mode.symbols
        wanted = max(5 * math.sqrt(symbols), _FADING_PILOT_SHARE * symbols * self._fades) * mode.repeats
        return min(max(round(wanted), _FEWEST_PILOTS), _MOST_PILOTS)

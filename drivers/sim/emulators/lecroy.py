"""A LeCroy WavePro 760Zi. Under the identity of a WaveSurfer 3000 it has no fixed sample rate."""

import re
import struct

import numpy as np

from drivers.sim.emulator import Reply, command
from drivers.sim.emulators.digitizer import ScopeEmulator, Screen, channel_number, framed, to_codes
from drivers.sim.messages import Command
from drivers.sim.settings import Choice, CommandError, Number, Steps, Switch, decades, parse_number

_RATES = Steps(40e9, decades(1, 2.5, 5, lowest=1, highest=40e9))
_SCREEN_CODES = 51200  # in words: 25 counts a division, in the high byte


class LeCroyEmulator(ScopeEmulator):
    identity = "LECROY,WP760ZI,LCRY0000N00000,5.9.0"
    protocol = "vicp"
    settings = {
        "headers": ("CHDR", Choice("SHORT", "SHORT|LONG|OFF")),
        "byte_order": ("CORD", Choice("HI", "HI|LO")),
        "shown": ("C#:TRAce", Switch(False)),
        "coupling": ("C#:CPL", Choice("D1M", "D50|D1M|A1M")),
        "probe": ("C#:ATTN", Number(10, 1, 10000)),
        "scale": ("C#:VDIV", Number(1.0, 2e-3, 1)),
        "offset": ("C#:OFST", Number(-2.5, -10, 10)),
        "memory": ("MSIZ", Steps(32e6, decades(1, 2.5, 5, lowest=500, highest=1e8))),
        # These four are set through BWL or a script, and have no header of their own.
        "inverted": ("~#:INV", Switch(False)),
        "band_limited": ("~#:BWL", Switch(False)),
        "skew": ("~#:SKEW", Number(0)),
        "averages": ("~#:AVG", Number(1, 1, step=1)),
        "time_scale": ("TDIV", Steps(5e-9, decades(1, 2, 5, lowest=2e-11, highest=1000))),
        "delay": ("TRDL", Number(0, 0, 0)),
    }
    left_on = (
        "BWL C1,ON",
        *(
            f"VBS 'app.Acquisition.{each}'"
            for each in ("C1.AverageSweeps = 16", "C2.Deskew = 2e-8", "C3.Invert = True")
        ),
    )
    memory_points = 32_000_000
    _is_word, _is_fixed_rate, _rate_hz, _segments, _sparsing, _most_points = False, False, 40e9, 3, 10, 500
    _source: int | None = None
    _level_v = 2.5

    def dispatch(self, entry: Command) -> Reply:
        if entry.header.upper().startswith("SYST"):
            raise CommandError(1, "Unrecognized command")
        reply = super().dispatch(entry)
        if reply is None or self.get("headers") == "OFF":
            return reply
        return f"{entry.header[:-1].upper()} ".encode() + (
            reply.encode() if isinstance(reply, str) else reply
        )

    def time_base(self) -> tuple[float, int]:
        width_s = 10 * self.get("time_scale")
        wanted_hz = self._rate_hz if self._is_fixed_rate else self.get("memory") / width_s
        most_hz = min(wanted_hz, self.memory_points / self._segments / width_s) * (1 + 1e-9)
        rate_hz = max((rate for rate in _RATES.values if rate <= most_hz), default=1.0)
        return rate_hz, round(rate_hz * width_s) + 2

    def segments(self) -> int:
        return self._segments

    def screens(self) -> dict[int, Screen]:
        """Of the converter, which reaches past the eight divisions."""
        return {
            channel: Screen(
                8 * self.get("scale", channel) * 65536 / _SCREEN_CODES,
                -self.get("offset", channel),
                self.get("probe", channel) * (1 if self.get("coupling", channel) == "D50" else 2),
            )
            for channel in range(1, self.channels + 1)
            if self.get("shown", channel)
        }

    def trigger_input(self) -> tuple[int, float] | None:
        # An average over shots that carry different symbols is no record of any.
        is_averaged = any(self.get("averages", channel) > 1 for channel in self.screens())
        return None if self._source is None or is_averaged else (self._source, self._level_v)

    @command("CMR?")
    def command_error(self) -> str:
        has_error, self.error_queue = bool(self.error_queue), []
        return str(int(has_error))

    @command("EXR?")
    def execution_error(self) -> str:
        return "0"

    @command("VBS")
    def script(self, text: str) -> None:
        if found := re.fullmatch(r"'app\.Acquisition\.C(\d)\.(Invert|Deskew|AverageSweeps) ?= ?(.+)'", text):
            name = {"Invert": "inverted", "Deskew": "skew", "AverageSweeps": "averages"}[found[2]]
            self._write(name, int(found[1]), {"True": "1", "False": "0"}.get(found[3], found[3]))
            return
        found = re.fullmatch(r"'app\.Acquisition\.Horizontal\.(Maximize|SampleRate) ?= ?(.+)'", text)
        if not found or self.model.startswith("WS3"):
            raise CommandError(1, "Unrecognized command")
        if found[1] == "Maximize":
            self._is_fixed_rate = found[2] == '"FixedSampleRate"'
        else:
            self._rate_hz = _RATES.parse(found[2])

    @command("VBS?")
    def script_value(self, text: str) -> str:
        if not re.fullmatch(r"'return ?= ?app\.Acquisition\.Horizontal\.SamplingRate'", text):
            raise CommandError(1, "Unrecognized command")
        return f"{self.time_base()[0]:.0f}"

    @command("BWL")
    def limit_band(self, source: str, state: str) -> None:
        self.store("band_limited", channel_number(source), state.upper() != "OFF")

    @command("FRTR")
    def force(self) -> None:
        super().force()

    @command("SEQuence")
    def set_sequence(self, state: str, count: str = "2") -> None:
        self._segments = max(int(parse_number(count)), 2) if state.upper() == "ON" else 1

    @command("TRSE")
    def select_trigger(self, kind: str, _: str, source: str, *holdoff: str) -> None:
        self._source = channel_number(source) if kind.upper() == "EDGE" else None

    @command("EX:TRLV")
    def set_external_level(self, volts: str) -> None:
        self.set_level(0, volts)

    @command("C#:TRLV")
    def set_level(self, channel: int, volts: str) -> None:
        if channel == self._source:
            self._level_v = parse_number(volts)

    @command("EX:TRSL", "C#:TRSL")
    def set_slope(self, *arguments: int | str) -> None:
        Choice("POS", "POS").parse(str(arguments[-1]))

    @command("TRMD")
    def set_trigger_mode(self, mode: str) -> None:
        {"STOP": self.stop, "SINGLE": self.single}.get(mode.upper(), self.run)()

    @command("INR?")
    def events(self) -> str:
        bits = 0x2000 * self.armed_event + self.done_event
        self.armed_event = self.done_event = False
        self.step()
        return str(bits)

    @command("CFMT")
    def set_format(self, block: str, width: str, encoding: str) -> None:
        self._is_word = width.upper() == "WORD"

    @command("WFSU")
    def set_window(self, *pairs: str) -> None:
        given = {
            name.upper(): int(parse_number(value))
            for name, value in zip(pairs[::2], pairs[1::2], strict=False)
        }
        self._sparsing, self._most_points = (
            given.get("SP", self._sparsing),
            given.get("NP", self._most_points),
        )

    @command("C#:WF?")
    def waveform(self, channel: int, part: str) -> bytes:
        Choice("", "ALL").parse(part)
        record, screen, every = self.record, self.screen(channel), max(self._sparsing, 1)
        order, levels = "<" if self.get("byte_order") == "LO" else ">", 65536 if self._is_word else 256
        window, triggers_s = slice(0, self._most_points * every or None, every), self.trigger_times_s()
        shares = np.concatenate(
            [self.digitize(channel, segment, window) for segment in range(len(triggers_s))]
        )
        codes = to_codes(shares, levels, 0, -levels // 2, levels // 2 - 1).astype(
            f"{order}i{1 + self._is_word}"
        )
        times = np.array(
            [(each, record.start_s) for each in triggers_s] if len(triggers_s) > 1 else [], f"{order}f8"
        )
        edge = _SCREEN_CODES / 2 * levels / 65536
        descriptor = bytearray(b"WAVEDESC".ljust(16, b"\0") + b"LECROY_2_3".ljust(330, b"\0"))
        for offset, kinds, *values in (
            (32, "2h", self._is_word, order == "<"),
            (36, "7i", 346, 0, 0, times.nbytes, 0, 0, codes.nbytes),
            (116, "i", len(codes)),
            (144, "i", len(triggers_s)),
            (156, "4f", screen.range_v / levels, -screen.centre_v, edge, -edge),
            (176, "fd", every / record.sample_rate_hz, record.start_s),
        ):
            struct.pack_into(order + kinds, descriptor, offset, *values)
        return b"ALL," + framed(bytes(descriptor) + times.tobytes() + codes.tobytes(), 9)

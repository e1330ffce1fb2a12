"""Tektronix AWG70000 and AWG5200."""

import dataclasses
import re
from collections.abc import Iterable

from drivers.awg import Awg, AwgLimits, Output
from drivers.errors import InstrumentError
from drivers.scpi import block, on_off
from dsp.base import Array

_PIECE_POINTS = 4_000_000
_START_S = 30.0
_RUNNING = 2
# The options that set the top sample rate.
_TOP_RATES_HZ = {"150": 50e9, "225": 25e9, "216": 16e9, "208": 8e9, "50": 5e9, "25": 2.5e9}
_BOTH_MARKERS = 0xC0  # sources differ on which of the two top bits is marker 1


class TektronixAwg(Awg):
    identity_pattern = r"^TEKTRONIX, *AWG(7000[12]|520[248])"
    stand_in = "AWG70002A"
    _top_rate_hz = 50e9

    def handshake(self) -> str:
        identity = super().handshake()
        options = re.findall(r"\w+", self.ask("*OPT?"))
        self._top_rate_hz = max(
            (_TOP_RATES_HZ[each] for each in options if each in _TOP_RATES_HZ), default=50e9
        )
        return identity

    def limits(self) -> AwgLimits:
        limits = self._models_limits()
        return dataclasses.replace(limits, max_rate_hz=min(limits.max_rate_hz, self._top_rate_hz))

    def neighbours(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(each for each in range(1, self.limits().channels + 1) if each not in channels)

    def tidy(self, channels: Iterable[int]) -> None:
        # Jitter reduction moves the sample rate, and the other paths have amplifiers or block DC.
        path = "DCHB" if self.model.startswith("AWG52") else "DIR"
        self._finish("INST:MODE AWG", "CLOC:JITT OFF", *(f"OUTP{each}:PATH {path}" for each in channels))
        self.errors()

    def _models_limits(self) -> AwgLimits:
        if self.model.startswith("AWG52"):
            return AwgLimits(int(self.model[6]), 1.5e3, 5e9, 2400, 2**31, 0.025, 0.75)
        if self.model.startswith("AWG70001"):
            return AwgLimits(1, 1.5e3, 50e9, 4800, 2**31, 0.25, 0.5, granularity=2)
        return AwgLimits(2, 1.5e3, 25e9, 2400, 2**31, 0.25, 0.5)

    def _finish(self, *commands: str) -> None:
        """One at a time: they run in the background, and *OPC? may cover only the first of several."""
        for command in commands:
            self.send(command)
            self.ask("*OPC?")

    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        self._finish(f"CLOC:SRAT {sample_rate_hz:.15g}")
        listed = self.ask("WLIS:LIST?").strip('"').split(",")
        full_bits = 16 if self.model.startswith("AWG52") else 10
        for channel, output in outputs.items():
            name, source = f'"labctl{channel}"', f"SOUR{channel}"
            if name.strip('"') in listed:
                self._finish(f"WLIS:WAV:DEL {name}")  # only ours: the list holds other people's work
            self._finish(f"WLIS:WAV:NEW {name},{len(output.shape)}")
            self._send_pieces(f"WLIS:WAV:DATA {name}", output.shape.clip(-1, 1).astype("<f4"))
            bits = full_bits
            if marker is not None and channel == min(outputs):
                self._send_pieces(f"WLIS:WAV:MARK:DATA {name}", marker.astype("u1") * _BOTH_MARKERS)
                bits -= 2
            self._finish(f"{source}:DAC:RES {bits}", f"{source}:CASS:WAV {name}")
            self._finish(f"{source}:VOLT {output.amplitude_vpp:.6g}", f"{source}:RMOD CONT")
            if full_bits == 16:
                self._finish(f"{source}:VOLT:OFFS 0")
                self.confirm(f"{source}:VOLT:OFFS?", 0, 1e-3)
            self.confirm(f"{source}:VOLT?", output.amplitude_vpp, 1e-3)
        self.confirm(
            "CLOC:SRAT?", sample_rate_hz, 2.0**-23 * sample_rate_hz
        )  # it answers in single precision

    def _send_pieces(self, header: str, values: Array) -> None:
        for start in range(0, len(values), _PIECE_POINTS):
            piece = values[start : start + _PIECE_POINTS]
            self.send_binary(f"{header},{start},{len(piece)},", block(piece.tobytes()))
            self.ask("*OPC?")

    def switch(self, channels: tuple[int, ...], on: bool) -> None:
        # Lifting it here would also release the channels that somebody else left on behind it.
        if on and self.ask_switch("OUTP:OFF?"):
            raise InstrumentError(
                f"{self.link.resource} has All Outputs Off engaged; release it on the front panel"
            )
        self._finish(*(f"OUTP{channel} {on_off(on)}" for channel in channels))
        self._finish("AWGC:RUN" if on else "AWGC:STOP")
        if on and not self.wait_until(lambda: self.ask_number("AWGC:RST?") == _RUNNING, _START_S):
            self.check_errors("starting")
            raise InstrumentError(
                f"{self.link.resource} did not run in {_START_S:g} s; see what its screen says"
            )

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(f"OUTP{channel}?")

"""Siglent SDG2000X and SDG6000X, in TrueArb mode. They have no error queue, so everything is read back."""

import functools
import re

import numpy as np

from drivers.awg import Awg, AwgLimits, Output
from drivers.errors import InstrumentError
from drivers.scpi import on_off
from dsp.base import Array


def without_line_feeds(codes: Array) -> Array:
    """The nearest codes with no 0x0A in either byte. The worst move is 0.2% of the full range.

    >>> without_line_feeds(np.array([0x000A, 0x0A10, 0x0AF0, 7], "<i2")).tolist() == [0x000B, 0x09FF, 0x0B00, 7]
    True
    """
    codes = np.where(codes >> 8 == 0x0A, np.where(codes < 0x0A80, 0x09FF, 0x0B00), codes)
    return np.asarray(codes + (codes & 0xFF == 0x0A), "<i2")


class SiglentSdg(Awg):
    identity_pattern = r"^Siglent Technologies, *SDG[26]\d{3}X"
    stand_in = "SDG2042X"
    tidying = (
        *(f"COUP {joining},OFF" for joining in ("TRACE", "FCOUP", "PCOUP", "ACOUP")),
        *(f"C{channel}:CMBN OFF" for channel in (1, 2)),
        "C{}:OUTP PLRT,NOR",
        *(f"C{{}}:{mode} STATE,OFF" for mode in ("MDWV", "SWWV", "BTWV")),
    )

    def limits(self) -> AwgLimits:
        # The 1.2 GSa/s on the front panel is not the rate at which points are played.
        rate_hz, points = (300e6, 20_000_000) if self.model.startswith("SDG6") else (75e6, 8_000_000)
        return AwgLimits(
            2, 1e-6, rate_hz, 8, points, 0.002, 10, has_offset=True, has_independent_channels=True
        )

    def errors(self) -> list[str]:
        return []

    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        for channel, output in outputs.items():
            name, wave, codes = f"C{channel}", f"labctl{channel}", output.codes(32767, "<i2")
            if self.link.resource.upper().endswith("::SOCKET"):
                codes = without_line_feeds(codes)  # the payload has no length, and ends with its message
            self.send(f"{name}:OUTP LOAD,50")
            self.send_binary(f"{name}:WVDT WVNM,{wave},WAVEDATA,", codes.tobytes())
            self.ask("*OPC?")
            self.send(f"{name}:ARWV NAME,{wave}", f"{name}:SRATE MODE,TARB,VALUE,{sample_rate_hz:.15g}")
            self.send(f"{name}:BSWV MAX_OUTPUT_AMP,{min(max(2 * output.limit_v, 1), 20):.6g}")
            self.send(f"{name}:BSWV OFST,0", f"{name}:BSWV AMP,{output.amplitude_vpp:.6g}")
            self.send(f"{name}:BSWV OFST,{output.offset_v:.6g}")
            if wave not in self.ask(f"{name}:ARWV?") or "TARB" not in self.ask(f"{name}:SRATE?"):
                raise InstrumentError(
                    f"{self.link.resource} did not take the waveform; free some of its memory"
                )
            self._confirm(f"{name}:OUTP?", LOAD=(50, 0))
            self._confirm(f"{name}:SRATE?", VALUE=(sample_rate_hz, 1e-9 * sample_rate_hz))
            # The repetition rate gives away an upload that was cut short.
            cycles_hz = sample_rate_hz / len(codes)
            levels = {"AMP": (output.amplitude_vpp, 1e-3), "OFST": (output.offset_v, 1e-3)}
            self._confirm(f"{name}:BSWV?", FRQ=(cycles_hz, 1e-5 * cycles_hz), **levels)
        if len(outputs) > 1:
            self.send("EQPHASE")
        if marker is not None:
            source = f",TYPE,CH{min(outputs)}" if self.model.startswith("SDG6") else ""
            self.send(f"C{min(outputs)}:SYNC ON{source}")

    def _confirm(self, query: str, **wanted: tuple[float, float]) -> None:
        """Each key's value and tolerance, against a reply such as C1:SRATE MODE,TARB,VALUE,1000Sa/s."""
        self.read_back(query, functools.partial(self._compare_keys, query, wanted))

    def _compare_keys(self, query: str, wanted: dict[str, tuple[float, float]]) -> None:
        reply = self.ask(query)
        for key, (value, tolerance) in wanted.items():
            found = re.search(rf"[ ,]{key},([-+]?[\d.]+(?:[eE][-+]?\d+)?)", reply)
            self.compare(f"{key} of {query}", float(found[1]) if found else np.inf, value, tolerance)

    def switch(self, channels: tuple[int, ...], on: bool) -> None:
        self.send(*(f"C{channel}:OUTP {on_off(on)}" for channel in channels))

    def is_on(self, channel: int) -> bool:
        with self.transaction():
            if not (found := re.match(r"(C\d:OUTP(UT)? )?(ON|OFF)", reply := self.ask(f"C{channel}:OUTP?"))):
                raise self.out_of_step(f"answered C{channel}:OUTP? with {reply[:40]!r}")
            return found[3] == "ON"

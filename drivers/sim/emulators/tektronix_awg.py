"""A Tektronix AWG70002A."""

import math
from typing import Any

import numpy as np

from drivers.sim.emulator import command
from drivers.sim.emulators.generator import GeneratorEmulator, marker_from_bits, samples
from drivers.sim.light import Signal
from drivers.sim.settings import Choice, CommandError, Number, Switch, parse_number
from drivers.sim.world import Marker
from dsp.base import Array


class TektronixAwgEmulator(GeneratorEmulator):
    _starts_s: float | None
    identity = "TEKTRONIX,AWG70002A,B000000,FV:6.3.0080.0"
    protocol = "vxi11"
    peak_v, rates_hz = 0.25, (1.5e3, 25e9)
    settings = {
        "rate": ("CLOCk:SRATe", Number(16e9, 1.49e3, 25e9)),
        "bits": ("[SOURce#:]DAC:RESolution", Number(10, 8, 10, 1)),
        "amplitude": ("[SOURce#:]VOLTage", Number(0.5, 0.25, 0.5, 1e-3)),
        "run_mode": ("[SOURce#:]RMODe", Choice("TRIG", "CONTinuous|TRIGgered")),
        "jitter_reduction": ("CLOCk:JITTer", Switch(False)),
        "mode": ("INSTrument:MODE", Choice("AWG", "AWG|FGEN")),
        "path": ("OUTPut#:PATH", Choice("DIR", "DIRect|AC|DCAmplified")),
        "all_off": ("OUTPut:OFF", Switch(False)),
        "on": ("OUTPut#[:STATe]", Switch(False)),
    }
    left_on = (
        "CLOC:JITT ON",
        "OUTP1:PATH DCA",
        'SOUR2:CASS:WAV "thesis";:SOUR2:RMOD CONT;:OUTP2 ON',
        "INST:MODE FGEN",
    )
    options = "225"
    start_s = 0.05  # from the command to run until it does

    def __init__(self) -> None:
        super().__init__()
        self.running, self._starts_s = True, None
        self.waves: dict[str, tuple[Array, Array]] = {
            name: (np.ones(2400, "f4"), np.zeros(2400, "u1")) for name in ('"labctl1"', '"thesis"')
        }
        self._assigned = {1: '"thesis"', 2: ""}

    def _wave(self, name: str) -> tuple[Array, Array]:
        if name not in self.waves:
            raise CommandError(-224, "Illegal parameter value; no such waveform")
        return self.waves[name]

    @command("AWGControl:RUN[:IMMediate]")
    def run(self) -> None:
        self._starts_s = None if self.running else self.clock.now_s + self.start_s

    @command("AWGControl:RSTate?")
    def run_state(self) -> str:
        self.clock.wait(0 if self._starts_s is None else self.start_s / 3)
        self._catch_up()
        return "2" if self.running else "0"

    def _catch_up(self) -> None:
        if self._starts_s is not None and self.clock.now_s >= self._starts_s:
            self.running, self._starts_s = True, None
            self._outputs.clear()

    def output(self, channel: int) -> Signal:
        self._catch_up()
        return super().output(channel)

    @command("*OPT?")
    def show_options(self) -> str:
        return self.options

    def store(self, name: str, channel: int, value: Any) -> None:
        if name == "rate":
            value = min(value, float(self.options[1:]) * 1e9)
            # Jitter reduction allows only whole multiples of 50 MHz in the clock's top octave.
            octaves = 2 ** math.floor(math.log2(25e9 / value))
            value = round(value * octaves / 50e6) * 50e6 / octaves if self.get("jitter_reduction") else value
        super().store(name, channel, value)

    @command("CLOCk:SRATe?")
    def show_rate(self) -> str:
        return f"{float(np.float32(self.get('rate'))):.10E}"

    @command("AWGControl:STOP[:IMMediate]")
    def stop(self) -> None:
        self.running, self._starts_s = False, None

    @command("WLISt:LIST?")
    def names(self) -> str:
        return '"' + ",".join(name.strip('"') for name in self.waves) + '"'

    @command("WLISt:WAVeform:DELete")
    def delete(self, name: str) -> None:
        for each in list(self.waves) if name.upper() == "ALL" else [name]:
            self._wave(each)
            del self.waves[each]

    @command("WLISt:WAVeform:NEW")
    def new(self, name: str, size: str) -> None:
        if name in self.waves:
            raise CommandError(-221, "Settings conflict; the name is in use")
        if not 2400 <= (points := int(parse_number(size))) <= 128_000_000:
            raise CommandError(-222, "Data out of range")
        self.waves[name] = np.zeros(points, "f4"), np.zeros(points, "u1")

    @command("WLISt:WAVeform:DATA")
    def upload(self, name: str, start: str, size: str, payload: bytes) -> None:
        values = samples(payload, "<f4")
        if not (np.abs(values) <= 1).all():
            raise CommandError(-222, "Data out of range")
        _fill(self._wave(name)[0], start, size, values)

    @command("WLISt:WAVeform:MARKer:DATA")
    def upload_markers(self, name: str, start: str, size: str, payload: bytes) -> None:
        _fill(self._wave(name)[1], start, size, samples(payload, "u1"))

    @command("[SOURce#:]CASSet:WAVeform")
    def assign(self, channel: int, name: str) -> None:
        self._wave(name)
        self._assigned[channel] = name

    def _playing(self, channel: int) -> tuple[Array, Array] | None:
        is_on = self.get("on", channel) and not self.get("all_off") and self.get("mode") == "AWG"
        is_playing = self.running and is_on and self.get("run_mode", channel) == "CONT"
        return self.waves.get(self._assigned[channel]) if is_playing else None

    def play(self, channel: int) -> Signal | None:
        if (wave := self._playing(channel)) is None:
            return None
        top = 2 ** (self.get("bits", channel) - 1) - 1
        peak_v = self.get("amplitude", channel) * (1 if self.get("path", channel) == "DIR" else 2)
        return Signal(np.rint(wave[0].astype(float) * top) / top * peak_v, self.get("rate"))

    def marker(self) -> Marker | None:
        self._catch_up()
        channel = 1 if self._playing(1) else 2
        if (wave := self._playing(channel)) is None or self.get("bits", channel) == 10:
            return None
        return marker_from_bits((wave[1] & 0x40) != 0, self.get("rate"), 0.0, 1.0)


def _fill(memory: Array, start: str, size: str, values: Array) -> None:
    first = int(parse_number(start))
    if parse_number(size) != len(values) or not 0 <= first <= len(memory) - len(values):
        raise CommandError(-223, "Too much data")
    memory[first : first + len(values)] = values

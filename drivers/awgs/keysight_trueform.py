"""Keysight 33500B and 33600A."""

import re

from drivers.awg import Awg, AwgLimits, Output
from drivers.scpi import block, on_off
from dsp.base import Array

_TOP_RATES_HZ = {"3350": 160e6, "3351": 160e6, "3352": 250e6, "3361": 660e6, "3362": 1e9}
_JOININGS = ("TRAC", "VOLT:COUP", "RATE:COUP", "FREQ:COUP")


class KeysightTrueform(Awg):
    identity_pattern = r"^(Agilent|Keysight) Technologies, *33(5[012]|6[12])\d[AB]"
    stand_in = "33622A"
    tidying = (
        # First what joins the channels, so that the rest reaches ours alone.
        *(f"SOUR{channel}:{joining} OFF" for joining in _JOININGS for channel in (1, 2)),
        *(f"SOUR{channel}:COMB:FEED NONE" for channel in (1, 2)),
        "SOUR{}:VOLT:LIM:STAT OFF",  # the load cannot be set under limits
        "SOUR{}:VOLT:UNIT VPP",  # in Vrms it would give 2.8 times as much, and read it back as it was sent
        "SOUR{}:FUNC:ARB:ADV SRAT",
        *(f"OUTP{{}}:{setting} NORM" for setting in ("POL", "MODE", "SYNC:POL")),
        *(
            f"SOUR{{}}:{mode}:STAT OFF"
            for mode in ("BURS", "SWE", "AM", "FM", "PM", "FSK", "BPSK", "PWM", "SUM")
        ),
    )

    def limits(self) -> AwgLimits:
        model = re.findall(r"33\d{3}", self.model)[0]
        return AwgLimits(
            channels=2 if model[-1] in "02" else 1,
            min_rate_hz=1e-6,
            max_rate_hz=_TOP_RATES_HZ[model[:4]],
            min_points=32,
            max_points=4_000_000 if model.startswith("336") else 1_000_000,
            min_vpp=0.001,
            max_vpp=10,
            has_offset=True,
            has_independent_channels=True,
        )

    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        self.send("FORM:BORD SWAP")
        # The normal filter is twice as wide, which a chirp needs, but it overshoots on PAM edges.
        kind = "NORM" if len(outputs) > 1 else "STEP"
        for channel, output in outputs.items():
            source = f"SOUR{channel}"
            # A name that exists keeps its old data, and only clearing the memory frees it.
            self.send(f"OUTP{channel}:LOAD 50", f"{source}:DATA:VOL:CLE")
            self.send_binary(f"{source}:DATA:ARB:DAC labctl,", block(output.codes(32767, "<i2").tobytes()))
            self.ask("*OPC?")
            self.send(
                f"{source}:FUNC:ARB labctl",
                f"{source}:FUNC ARB",
                f"{source}:FUNC:ARB:FILT {kind}",
                f"{source}:FUNC:ARB:SRAT {sample_rate_hz:.15g}",
                f"{source}:VOLT:OFFS 0",  # an old offset would limit the new amplitude
                f"{source}:VOLT {output.amplitude_vpp:.6g}",
                f"{source}:VOLT:OFFS {output.offset_v:.6g}",
            )
            limit, limit_v = f"{source}:VOLT:LIM", min(output.limit_v, 5)
            self.send(f"{limit}:HIGH {limit_v:.6g}", f"{limit}:LOW {-limit_v:.6g}", f"{limit}:STAT ON")
            self.confirm(f"OUTP{channel}:LOAD?", 50)
            self.confirm(f"{source}:FUNC:ARB:SRAT?", sample_rate_hz, 1e-9 * sample_rate_hz)
            self.confirm(f"{source}:VOLT?", output.amplitude_vpp, 1e-3)
            self.confirm(f"{source}:VOLT:OFFS?", output.offset_v, 1e-3)
        if len(outputs) > 1:
            self.send("FUNC:ARB:SYNC")
        if marker is not None:
            # Sync rises at point 0 and falls at the marker point.
            first = min(outputs)
            self.send(f"OUTP:SYNC:SOUR CH{first}", f"OUTP{first}:SYNC:MODE MARK")
            self.send(f"SOUR{first}:MARK:POIN {int(marker.argmin())}", "OUTP:SYNC ON")

    def switch(self, channels: tuple[int, ...], on: bool) -> None:
        self.send(*(f"OUTP{channel} {on_off(on)}" for channel in channels))

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(f"OUTP{channel}?")

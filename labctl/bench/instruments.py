"""The tables that describe the instruments and how they are wired."""

import difflib
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.registry import is_known, models
from labctl.bench.table import Table

MANUAL, NONE = "manual", "none"
TERMINATORS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n", "LFCR": "\n\r"}
# They say how an instrument is reached, and change no result.
LINK_KEYS = ("resource", "timeout_s", "accept_any_identity", "visa_library", "baud_rate", "terminator")


class InstrumentTable(Table):
    role: ClassVar[str]

    model: str
    resource: str | None = Field(
        default=None, pattern=r"^[ -~]+$", examples=["TCPIP::my-instrument::5025::SOCKET"]
    )
    """Its VISA address. With no address anywhere, the bench is simulated."""
    timeout_s: float = Field(default=5.0, ge=0.05, le=600)
    """How long to wait for a reply."""

    accept_any_identity: bool = False
    """Try the driver on an instrument that it does not know, such as a relative of its family."""
    visa_library: str | None = Field(default=None, min_length=1, examples=["@py"])
    """Either "@py" for pyvisa-py, "@ivi" for a vendor's, or a path. Unless it is set, a vendor's if there is one."""
    baud_rate: int | None = Field(default=None, ge=50, le=12_000_000, examples=[9600])
    """Of a serial port. It is 9600 unless it is set."""
    terminator: Literal["LF", "CR", "CRLF", "LFCR"] | None = Field(default=None, examples=["CR"])
    """What ends a line of SCPI on a serial port or a raw socket. It is LF unless it is set."""

    @field_validator("terminator", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        characters = value.replace("\\r", "\r").replace("\\n", "\n")
        return next((name for name, each in TERMINATORS.items() if each == characters), value.upper())

    @classmethod
    def models(cls) -> list[str]:
        return models(cls.role)

    @property
    def has_driver(self) -> bool:
        return True

    @property
    def driver_role(self) -> str:
        return self.role

    def check_model(self) -> None:
        if not is_known(self.driver_role, self.model):
            nearest = difflib.get_close_matches(self.model, known := self.models(), 1, 0.7)
            cure = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
            raise ValueError(f"there is no model {self.model!r}; {cure}")


def checked_gain(gain: float | None) -> float | None:
    if gain is not None and abs(gain) < 1e-6:
        raise ValueError("it must not be 0")
    return gain


class GeneratorTable(InstrumentTable):
    role = "awg"

    load_ohm: float = Field(default=50.0, ge=1, le=1e9)
    """What its output really drives. A high-impedance input (write 1e6) sees twice the voltage of 50 ohm."""
    amplifier_gain: float | None = Field(default=None, ge=-1000, le=1000, examples=[1.0])
    """From there to the modulator, and negative if it inverts. Unless it is set: 1, or what suits a simulated model."""
    ac_coupled: bool | None = Field(default=None, examples=[True])
    """Whether that amplifier blocks DC, as most do. Unless it is set, it is taken not to."""
    max_voltage_v: float = Field(default=3.0, gt=0, le=1000)
    """The most that may reach the modulator, of either sign, after the amplifier."""
    max_sample_rate_hz: float | None = Field(default=None, gt=0, le=1e13, examples=[1e9])
    """The fastest that it is to play: for one that is run by hand, or is slower than its driver takes it for."""

    @field_validator("amplifier_gain")
    @classmethod
    def _is_a_gain(cls, gain: float | None) -> float | None:
        return checked_gain(gain)

    @classmethod
    def models(cls) -> list[str]:
        return [*super().models(), MANUAL, NONE]

    @property
    def has_driver(self) -> bool:
        return self.model not in (MANUAL, NONE)

    @property
    def is_absent(self) -> bool:
        return self.model == NONE


class AwgTable(GeneratorTable):
    """The AWG that drives the intensity modulator."""

    model: str = "keysight-trueform"
    """Its family; or "manual" for one that you load by hand, or "none" for ranging alone."""
    channel: int = Field(default=1, ge=1, le=8)
    """The output that is used."""


class SweepAwgTable(GeneratorTable):
    """The AWG that makes the sweep. Its marker triggers the scope."""

    model: str = "keysight-m8190a"
    """Its family; or "manual" for one run by hand or a laser that sweeps by itself, or "none" for the link alone."""
    channels: tuple[int, ...] = Field(default=(1, 2), min_length=1, max_length=2)
    """The outputs for I and Q. A ramp takes the first."""
    amplitude_vpp: float = Field(default=0.5, gt=0, le=1000)
    """Of I and of Q, at the modulator."""

    @field_validator("channels")
    @classmethod
    def _differ(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(channels)) < len(channels) or min(channels) < 1:
            raise ValueError("they must differ, and count from 1")
        return channels


class ScopeTable(InstrumentTable):
    """The scope or digitiser that captures the detectors."""

    role = "scope"

    model: str = "keysight-infiniivision"
    """Its family; or "stream" for raw samples from tcp://HOST:PORT or a named pipe."""
    sample_rate_hz: float = Field(default=200e6, ge=1e-3, le=1e13)
    """What to ask for. The rate that the scope really gives is recorded and used. A stream's is taken on trust."""
    apd_channel: int = Field(default=1, ge=0, le=8)
    """0 if the APD is not connected."""
    i_channel: int = Field(default=2, ge=0, le=8)
    """0 if I is not connected."""
    q_channel: int = Field(default=3, ge=0, le=8)
    """0 if Q is not connected."""
    reference_channel: int | None = Field(default=None, ge=0, le=8, examples=[4])
    """An auxiliary interferometer's detector, on which the beat is linearised. See ranging.reference_range_m."""
    trigger_channel: int = Field(default=0, ge=0, le=8)
    """Where the marker arrives. 0 is the external trigger input."""
    trigger_level_v: float = Field(default=0.25, ge=-10, le=10)
    """The marker goes from 0 to 0.5 V or more."""
    free_running: bool | None = Field(default=None, examples=[True])
    """Capture with no trigger, for a sweep that has no marker. Unless it is set, only where there is no sweep."""
    apd_range_v: float | None = Field(default=None, gt=0, le=100, examples=[0.8])
    """The screen from bottom to top, centred on 0 V. Unless it is set, it is fitted to the signal."""
    iq_range_v: float | None = Field(default=None, gt=0, le=100, examples=[0.8])
    """The same for I and Q."""
    frame_periods: int | None = Field(default=None, ge=1, examples=[500])
    """Periods in one triggered frame. Unless it is set, as many as fit in a million samples."""
    segment_interval_s: float | None = Field(default=None, gt=0, le=1e9, examples=[1e-3])
    """For a file with a segment in each row and no times: from the start of one row to that of the next."""

    stream_channels: int | None = Field(default=None, ge=1, le=64, examples=[4])
    """How many a stream interleaves. Unless it is set, as many as the highest channel above."""
    sample_type: Literal["int8", "uint8", "int16", "uint16", "int32", "float32"] | None = Field(
        default=None, examples=["int16"]
    )
    """Of a stream, little-endian. It is int16 unless it is set. An unsigned type has 0 V in its middle."""
    volts_per_count: float | None = Field(default=None, ge=1e-15, le=1e6, examples=[3.05e-5])
    """Of a stream. Unless it is set, an integer type spans -1 to 1 V, and a float is in volts."""

    retries: int = Field(default=3, ge=0, le=1000)
    """How many faults in a row a run outlives, by connecting again."""

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        used = [channel for channel in (self.apd_channel, self.i_channel, self.q_channel) if channel]
        if not used or len({*used, self.trigger_channel}) <= len(used):
            raise ValueError(
                "the APD, I, Q and trigger channels must differ (0 is none), and a detector must be on one"
            )
        if self.reference_channel and self.reference_channel in (*used, self.trigger_channel):
            raise ValueError(f"channel {self.reference_channel} is taken; give reference_channel a free one")
        return self

    @property
    def ranges_v(self) -> dict[int, float | None]:
        ranges_v = {"apd": self.apd_range_v, "i": self.iq_range_v, "q": self.iq_range_v}
        return {channel: ranges_v.get(role) for channel, role in self.inputs.items()}

    @classmethod
    def models(cls) -> list[str]:
        return [*super().models(), *models("digitiser")]

    @property
    def is_digitiser(self) -> bool:
        return not is_known(self.role, self.model) and is_known("digitiser", self.model)

    @property
    def driver_role(self) -> str:
        return "digitiser" if self.is_digitiser else self.role

    @property
    def inputs(self) -> dict[int, str]:
        roles = {
            self.apd_channel: "apd",
            self.i_channel: "i",
            self.q_channel: "q",
            self.reference_channel: "reference",
        }
        return {channel: role for channel, role in roles.items() if channel}


class LaserTable(InstrumentTable):
    """A laser for labctl to tune to sweep.carrier_hz and to light. Leave it out for one that you run by hand."""

    role = "laser"

    model: str = "itla"
    """Its family."""
    resource: str | None = Field(default=None, pattern=r"^[ -~]+$", examples=["/dev/ttyUSB0"])
    """Its serial port, such as COM3 or socket://host:port."""
    timeout_s: float = Field(default=0.5, ge=0.05, le=600)
    """How long to wait for a reply."""
    power_dbm: float = Field(default=10.0, ge=-60, le=40)
    """What it is set to."""
    max_power_dbm: float = Field(default=13.0, ge=-60, le=40)
    """The most that the bench may be given."""

    @model_validator(mode="after")
    def _is_within_its_limit(self) -> Self:
        if self.power_dbm > self.max_power_dbm:
            raise ValueError(
                f"power_dbm is {self.power_dbm:g}; it must be at most max_power_dbm, {self.max_power_dbm:g}"
            )
        return self


class BiasTable(InstrumentTable):
    """The DC source on the intensity modulator's bias input."""

    role = "bias_source"

    model: str = "keithley-2400"
    """Its family."""
    channel: int = Field(default=1, ge=1, le=8)
    """The output that is used."""
    voltage_v: float = Field(default=0.0, ge=-1000, le=1000)
    """The bias that gives quadrature."""
    max_voltage_v: float = Field(default=10.0, gt=0, le=1000)
    """The most that may reach the bias input, of either sign."""
    current_limit_a: float = Field(default=0.01, ge=1e-6, le=1)
    """Protects against a short."""
    step_v: float = Field(default=0.1, ge=0.01, le=10)
    """The largest change at once."""
    ramp_v_per_s: float = Field(default=5.0, ge=0.1, le=1000)
    """How fast it moves."""
    terminals: Literal["front", "rear"] = "front"
    """Of a Keithley 2400: where the modulator is plugged in."""
    hold: bool = True
    """With a calibration and a power meter, follow the drift of quadrature during a run."""

    @model_validator(mode="after")
    def _is_within_its_limit(self) -> Self:
        if abs(self.voltage_v) > self.max_voltage_v:
            raise ValueError(
                f"voltage_v is {self.voltage_v:g}; it must be within max_voltage_v, {self.max_voltage_v:g}"
            )
        return self


class PowerMeterTable(InstrumentTable):
    """An optical power meter on a tap behind the intensity modulator."""

    role = "power_meter"

    model: str = "thorlabs-pm100"
    """Its family."""


class ModulatorTable(Table):
    """The intensity modulator, biased so that 0 V passes half of the light."""

    v_pi_v: float = Field(default=4.0, gt=0, le=1000)
    """Its half-wave voltage at the RF input."""
    bias_v_pi_v: float | None = Field(default=None, gt=0, le=1000, examples=[4.0])
    """The same at the bias input, which counts behind an AC-coupled amplifier. Unless it is set, they are equal."""
    bypassed: bool = False
    """The AWG is cabled straight to the scope's APD channel. A level is then a voltage, within awg.max_voltage_v."""
    extinction_db: float | None = Field(default=None, gt=0, le=200, examples=[25.0])
    """Its most light over its least. Unless it is set, it is taken to go fully dark."""

    @property
    def floor(self) -> float:
        """The darkest level that it can give."""
        return 10 ** (-self.extinction_db / 10) if self.extinction_db else 0.0

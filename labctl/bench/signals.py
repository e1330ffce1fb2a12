"""The tables that describe the light and its analysis."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dsp.theory.constraint import Constraint
from dsp.theory.designs import MAX_LEVELS, MAX_ORDER
from dsp.theory.methods import Method
from dsp.waveform.sweep import Sweep
from labctl.bench.table import Table

DEFAULT_PRIORITY = 0.5
DEFAULT_SYMBOLS_PER_PERIOD = 500
_ROUNDED_PROBABILITY, _ROUNDED_LEVEL = (
    2e-3,
    1e-6,
)  # as typed with three digits, and as kept in single precision


class SweepTable(Table):
    """The frequency sweep."""

    bandwidth_hz: float = Field(default=5e9, ge=1, le=1e14)
    """Its width."""
    period_s: float = Field(default=10e-6, ge=1e-9, le=1e6)
    """An up ramp and a down ramp, or one ramp of a sawtooth."""
    carrier_hz: float = Field(default=194e12, ge=1, le=1e16)
    """Its centre."""
    shape: Literal["triangle", "sawtooth"] = "triangle"
    """A sawtooth gives no velocity."""
    up_share: float | None = Field(default=None, ge=0.05, le=1, examples=[0.5])
    """For the analysis: the up ramp's share of the period. Unless it is set, it is fitted."""
    source: Literal["iq", "ramp"] = "iq"
    """Either "iq", a chirp into a dual-parallel modulator, or "ramp", a voltage into a tunable laser."""
    tuning_hz_per_v: float = Field(default=2.5e9, ge=1, le=1e15)
    """For a ramp: how far the laser's frequency rises with the voltage at its input."""

    predistortion: tuple[tuple[float, ...], ...] = Field(default=(), max_length=2)
    """For a ramp: the bend that makes the sweep straight. A calibration sets it."""

    @model_validator(mode="after")
    def _leaves_a_down_ramp(self) -> Self:
        if self.shape == "triangle" and (self.up_share or 0) > 0.95:
            raise ValueError(
                'up_share leaves a triangle no down ramp; keep it to 0.95, or set shape to "sawtooth"'
            )
        return self

    def sweep(self) -> Sweep:
        return Sweep(self.bandwidth_hz, self.period_s, self.carrier_hz, self.shape)


class EnvelopeTable(Table):
    """The PAM envelope X, as a share of the full optical power."""

    alternatives = (
        ("nsp", "threshold", "mean", "levels", "symbols_file"),
        ("nsp", "threshold", "mean", "probabilities", "symbols_file"),
        ("order", "levels", "symbols_file"),
        ("order", "probabilities"),
        ("symbols_per_period", "symbol_rate_hz"),
    )

    min: float = Field(default=0.1, gt=0, le=1)
    """The lowest level."""
    max: float = Field(default=1.0, gt=0, le=1)
    """The highest level."""
    nsp: float | None = Field(default=None, ge=0, le=1, examples=[DEFAULT_PRIORITY])
    """Sensing priority, from 0 (most data) to 1 (no data). It is 0.5 unless it or an alternative is set."""
    threshold: float | None = Field(default=None, examples=[1.78])
    """In place of nsp: the limit on E[1/X]."""
    mean: float | None = Field(default=None, ge=0, examples=[0.7])
    """In place of nsp: a floor on E[X], which sets the precision of the matched estimator."""
    method: Method = "max-entropy"
    """How levels and probabilities are chosen."""
    order: int | None = Field(default=None, ge=2, le=MAX_ORDER, examples=[4])
    """The number of levels. Unless it is set: 4, or for optimal the fewest within 0.005 bit of capacity."""
    snr_db: float | None = Field(default=None, ge=-40, le=50, examples=[15.0])
    """The comm SNR that optimal designs for. Unless it is set, that of the simulated bench."""
    levels: tuple[float, ...] | None = Field(
        default=None, min_length=1, max_length=MAX_LEVELS, examples=[[0.2, 0.5, 1.0]]
    )
    """In place of nsp, method and order: your own levels, from min to max."""
    probabilities: tuple[float, ...] | None = Field(
        default=None, min_length=1, max_length=MAX_LEVELS, examples=[[0.2, 0.3, 0.5]]
    )
    """One for each of your levels. Unless they are set, they are equal. With no levels, those are evenly spaced."""
    symbols_file: str | None = Field(default=None, min_length=1, examples=["pattern.csv"])
    """In place of levels: your own pattern, one level a row. A relative name starts from the bench file's folder."""
    symbols_per_period: float | None = Field(
        default=None, gt=0, le=1e9, examples=[DEFAULT_SYMBOLS_PER_PERIOD]
    )
    """It is 500 unless it or symbol_rate_hz is set."""
    symbol_rate_hz: float | None = Field(default=None, gt=0, le=1e13, examples=[50e6])
    """In place of symbols_per_period."""
    pattern_periods: int = Field(default=64, ge=1, le=100_000)
    """The symbol pattern repeats after this many sweep periods."""
    pattern_seed: int = Field(default=0, ge=0)
    """Fixes the order of the symbols."""

    @classmethod
    def displaced_by(cls, name: str) -> set[str]:
        # The method has a default, which files spell out, so it cannot stand among the alternatives.
        own = {"levels", "probabilities", "symbols_file"}
        return super().displaced_by(name) | (
            own if name == "method" else {"method"} if name in own else set()
        )

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        self.constraint()
        if self.is_own and self.method != type(self).model_fields["method"].default:
            raise ValueError(f"the method {self.method} would choose the levels; leave it out, or your own")
        if self.levels:
            self.check_levels(min(self.levels), max(self.levels))
            if len(set(self.levels)) < len(self.levels):
                raise ValueError("a level is given twice; give each once")
        if (shares := self.probabilities) is not None:
            if len(shares) != len(self.levels or shares):
                raise ValueError(
                    f"there are {len(shares)} probabilities for {len(self.levels or ())} levels; give one for each"
                )
            if min(shares) < 0 or abs(sum(shares) - 1) > _ROUNDED_PROBABILITY:
                raise ValueError(
                    f"the probabilities add up to {sum(shares):.6g}; they must add up to 1, with none below 0"
                )
        return self

    @property
    def is_own(self) -> bool:
        """Whether the user gives the levels, so that nothing is designed."""
        return bool(self.levels or self.probabilities or self.symbols_file)

    def check_levels(self, lowest: float, highest: float) -> None:
        if not 0 < lowest <= highest <= 1:
            cure = "give shares of the full power, above 0 and up to 1, such as 0.1 and 1 for bits"
        elif lowest < self.min * (1 - _ROUNDED_LEVEL) or highest > self.max * (1 + _ROUNDED_LEVEL):
            cure = f"widen envelope.min and envelope.max, which are {self.min:g} and {self.max:g}"
        else:
            return
        raise ValueError(f"the levels go from {lowest:g} to {highest:g}; {cure}")

    def constraint(self) -> Constraint:
        if self.mean is not None:
            return Constraint(self.min, self.max, self.mean, "mean")
        if self.threshold is not None:
            return Constraint(self.min, self.max, self.threshold)
        return Constraint.from_priority(
            self.min, self.max, DEFAULT_PRIORITY if self.nsp is None else self.nsp
        )


class RangingTable(Table):
    """From the beat to range and velocity."""

    estimator: Literal["normalize", "divide", "raw", "matched"] | None = Field(
        default=None, examples=["matched"]
    )
    """Unless it is set: matched when the symbols are known, raw otherwise."""
    min_range_m: float = Field(default=0.1, ge=0)
    """Nearer returns, such as the circulator's leakage, are no targets."""
    max_range_m: float | None = Field(default=None, gt=0, examples=[100.0])
    """Farther returns are no targets. Unless it is set there is no limit."""
    moving_only: bool = False
    """Leave out whatever stands still."""
    false_alarm_rate: float = Field(default=1e-6, ge=1e-15, le=0.1)
    """The chance that noise shows a line in one dwell on one ramp direction."""
    beat_sign: Literal["auto", "positive", "negative"] = "auto"
    """The sign of the beat on an up ramp. It is negative when I and Q are swapped."""
    reference_range_m: float | None = Field(default=None, gt=0, le=1e5, examples=[2.0])
    """The reference interferometer has the delay of a reflector so far away. It then sets the scale of range."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.max_range_m is not None and self.max_range_m <= self.min_range_m:
            raise ValueError(f"max_range_m must be above min_range_m, which is {self.min_range_m:g}")
        return self


class LinkTable(Table):
    """From the APD to the achieved rate."""

    scored_share: float = Field(default=0.01, ge=0, le=1)
    """The share of a long recording that is scored after its first million symbols."""
    outage_rate_bits: float | None = Field(default=None, ge=0, le=8, examples=[1.0])
    """The link is out while its rate is below this. Unless it is set, half of the mean rate."""

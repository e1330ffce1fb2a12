"""What a calibration holds, and how a step reports its fits."""

import datetime
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from dsp.base import Array

VERSION = 1
MAX_AGE = datetime.timedelta(days=30)
SIMULATED_CALIBRATION = (
    "the calibration was made on the simulated bench, and says nothing of a real one;"
    " calibrate this bench, or leave the calibration out"
)
StepName = Literal["mzm", "drive", "receiver", "sweep", "range"]
# What is applied must be sane also in a file that was edited by hand.
_LIMITS = {
    "v_pi_v": (1e-3, 1e3),
    "drive_v_pi_v": (1e-3, 1e3),
    "amplifier_sign": (-1, 1),
    "ac_coupled": (0, 1),
    "iq_gain_db": (-20, 20),
    "iq_phase_deg": (-60, 60),
    "iq_skew_s": (-1, 1),
    "apd_delay_s": (-1, 1),
    "slope_ratio": (0.1, 10),
    "range_offset_m": (-1e5, 1e5),
}


class FitError(Exception):
    """A measurement that gives no trustworthy value. The message names the cause and the cure."""


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Value(_Part):
    """`uncertainty` is one standard deviation."""

    value: float
    uncertainty: float = Field(ge=0)


class Step(_Part):
    """`settings` are the bench keys that it holds for, and `curves` are bends of the sweep."""

    date: AwareDatetime
    simulated: bool = False
    instruments: dict[str, str] = {}
    settings: dict[str, float | str] = {}
    values: dict[str, Value] = {}
    curves: dict[str, list[list[float]]] = {}

    @model_validator(mode="after")
    def _is_sane(self) -> Self:
        for name in sorted(self.values.keys() & _LIMITS.keys()):
            (lowest, highest), value = _LIMITS[name], self.values[name].value
            if not lowest <= value <= highest:
                raise ValueError(f"{name} must lie between {lowest:g} and {highest:g}, not at {value:g}")
        if any(
            len(curve) > 2 or sum(map(abs, terms)) > 1 for curve in self.curves.values() for terms in curve
        ):
            raise ValueError("a curve bends further than a sweep can")
        return self


class Calibration(_Part):
    format: Literal["labctl-calibration"] = "labctl-calibration"
    version: int = VERSION
    steps: dict[StepName, Step] = {}

    @property
    def is_simulated(self) -> bool:
        return any(step.simulated for step in self.steps.values())

    def get(self, name: str) -> float | None:
        return next((step.values[name].value for step in self.steps.values() if name in step.values), None)

    def with_step(self, name: StepName, step: Step | None) -> "Calibration":
        others = {key: each for key, each in self.steps.items() if key != name}
        return Calibration(steps=others | ({name: step} if step else {}))

    def warnings(self, instruments: dict[str, str], now: datetime.datetime) -> list[str]:
        """Instruments are compared by maker, model and serial number. Firmware may change."""
        warnings, steps = [], self.steps.values()
        others = {
            name
            for step in steps
            for name, identity in step.instruments.items()
            if name in instruments and identity.split(",")[:3] != instruments[name].split(",")[:3]
        }
        if others:
            warnings.append(
                f"The calibration was made with another {' and '.join(sorted(others))}. Calibrate again."
            )
        if (age := max((abs(now - step.date) for step in steps), default=MAX_AGE)) > MAX_AGE:
            warnings.append(
                f"The calibration was made {age.days} days from this measurement. Calibrate again."
            )
        return warnings


@dataclass(frozen=True, eq=False)
class Fit:
    title: str
    x_label: str
    y_label: str
    x: Array
    measured: Array
    fitted: Array


@dataclass(frozen=True)
class Finding:
    """What one step found. Each value comes with its uncertainty."""

    values: dict[str, tuple[float, float]]
    fits: list[Fit]
    curves: dict[str, list[list[float]]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def step(self, instruments: dict[str, str], settings: dict[str, float | str], simulated: bool) -> Step:
        try:
            return Step(
                date=datetime.datetime.now(datetime.UTC).replace(microsecond=0),
                simulated=simulated,
                instruments=instruments,
                settings=settings,
                values={
                    name: Value(value=float(f"{value:.9g}"), uncertainty=float(f"{error:.2g}"))
                    for name, (value, error) in self.values.items()
                },
                curves=self.curves,
            )
        except ValidationError as problem:
            reason = problem.errors()[0]["msg"].removeprefix("Value error, ")
            raise FitError(f"the fit is implausible ({reason}); check the units and the wiring") from None

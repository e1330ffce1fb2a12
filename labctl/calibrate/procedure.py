"""Calibrate: run the steps in order, and write the result only when every one of them has succeeded."""

import functools
import math
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from calibration import modulator, receiver, sweep
from calibration.model import Calibration, Finding, Fit, FitError, StepName
from labctl.analysis.corrections import fitting, sweep_settings
from labctl.bench.load import as_bench, files_of
from labctl.bench.schema import Bench
from labctl.calibrate.figure import calibration_figure
from labctl.calibrate.fringe_table import read_fringe_table
from labctl.drawing import save_figure
from labctl.errors import BenchError, InputError, public_errors
from labctl.files.calibration_file import load_calibration, write_calibration
from labctl.paths import PathLike, as_path, claim
from labctl.progress import Progress, silent
from labctl.result import Result
from labctl.running.bench import RunningBench, run_bench
from labctl.running.framing import frame_periods
from labctl.running.hands import Hands, cannot_turn_off
from labctl.running.rig import BenchRig
from labctl.running.session import Session
from labctl.running.setup import Setup, set_up

STEPS: tuple[StepName, ...] = typing.get_args(StepName)
BY_HAND = ("receiver", "sweep", "range")
# When a step's value changes by more than this share, a later step no longer holds. Last comes what the value
# was taken to be before it was measured. Without a fringe, the drive may have been measured on the wrong slope.
_RESTS_ON: dict[StepName, tuple[str, float, StepName, float]] = {
    "mzm": ("v_pi_v", 0.02, "drive", math.inf),
    "sweep": ("slope_ratio", 1e-4, "range", 1.0),
}
_INSTRUMENTS = {
    "mzm": ("bias", "laser"),
    "drive": ("awg",),
    "receiver": ("scope",),
    "sweep": ("sweep_awg", "laser"),
}


@dataclass(frozen=True)
class StepReport:
    name: str
    summary: str
    fits: list[Fit]
    values: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Calibrated(Result):
    """`values` and `uncertainties` have all that the file holds, by name. The first five are repeated from them."""

    v_pi_v: float | None
    bias_offset_v: float | None
    iq_gain_db: float | None
    iq_phase_deg: float | None
    range_offset_m: float | None
    values: dict[str, float]
    uncertainties: dict[str, float]
    steps: list[str]
    path: str
    report_path: str
    warnings: list[str]


@dataclass
class _Run:
    calibration: Calibration
    on_step: Callable[[StepReport], None] | None
    findings: dict[StepName, Finding] = field(default_factory=dict)
    dropped: list[StepName] = field(default_factory=list)

    def _drop_outdated(self, name: StepName, before: Calibration) -> None:
        if name in _RESTS_ON:
            key, tolerance, dependent, unmeasured = _RESTS_ON[name]
            change = (self.calibration.get(key) or unmeasured) / (before.get(key) or unmeasured) - 1
            if dependent in before.steps and abs(change) > tolerance:
                self.calibration = self.calibration.with_step(dependent, None)
                self.dropped.append(dependent)

    def take(self, name: StepName, measure: Callable[[], Finding], session: Session | None = None) -> None:
        identities = session.identities if session else {}
        instruments = {
            key: identities[key] for key in _INSTRUMENTS.get(name, ("scope",)) if key in identities
        }
        settings = sweep_settings(session.bench) if session and name == "sweep" else {}
        try:
            self.findings[name] = finding = measure()
            step = finding.step(instruments, settings, bool(session and session.setup.is_simulated))
        except FitError as error:
            raise BenchError(f"the {name} step failed, and nothing was written: {error}") from error
        before, self.calibration = self.calibration, self.calibration.with_step(name, step)
        self._drop_outdated(name, before)
        if self.on_step:
            summary = ", ".join(
                f"{key} {value:.5g} ± {error:.2g}" for key, (value, error) in finding.values.items()
            )
            self.on_step(StepReport(name, summary, finding.fits, finding.values))


@public_errors()
def calibrate(
    bench: Bench | PathLike | None = None,
    *,
    out: PathLike,
    steps: Sequence[str] | None = None,
    table: PathLike | None = None,
    reference_range_m: float | Sequence[float] | None = None,
    prompt: Callable[[str], None] | None = None,
    on_step: Callable[[StepReport], None] | None = None,
    laser_on: bool = False,
    manual_ready: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Calibrated:
    """Write a calibration to `out`, and a report of its fits beside it.

    `steps` picks some of `STEPS`, and `table` fits a fringe measured by hand in place of running the bench. Both
    keep the other steps of a calibration that `out` holds. On a real bench, `prompt` is called with what a hand
    must do, and `reference_range_m` is where the reflector will stand: one distance, or two for a tuned laser.
    `prompt` also asks for each waveform of an AWG that is run by hand, and `manual_ready` answers for the sweep.
    """
    settings, inputs = as_bench(bench), files_of(bench, table)
    if isinstance(steps, str):
        raise InputError(f"steps is {steps!r}; give a list, as in [{steps!r}]")
    if unknown := set(steps or ()) - ({"mzm"} if table else set(STEPS)):
        raise InputError(
            f"{min(unknown)!r} is no step here; choose from {'mzm' if table else ', '.join(STEPS)}"
        )
    path = claim(out, force, inputs)
    report_path = claim(path.with_name(f"{path.stem}-report.png"), force, inputs)
    run = _Run(
        load_calibration(path if (steps or table) and path.exists() else None) or Calibration(), on_step
    )
    if table:
        volts, powers = read_fringe_table(as_path(table))
        most_v = settings.bias.max_voltage_v if settings.bias else math.inf
        run.take("mzm", lambda: modulator.fringe_finding(volts, powers, (-most_v, most_v), "Power"))
    else:
        setup = set_up(settings, run.calibration)
        names = _chosen(setup.bench, steps)
        frame_periods(setup.bench, 2)  # refuse before anything is on
        references_m = _references(setup, names, reference_range_m, prompt)
        hands = Hands(manual_ready, path.parent, prompt)
        if "awg" in setup.bench.by_hand and not setup.is_simulated:
            if prompt is None:
                raise InputError("awg is run by hand, and each test pattern has to be asked for; give prompt")
            hands.doubt("awg")  # whoever says that it is ready plays the envelope, and no step wants that
        with run_bench(setup, laser_on, hands=hands) as running:
            _run_steps(run, running, names, references_m, prompt, progress)
    save_figure(
        calibration_figure([fit for each in run.findings.values() for fit in each.fits]), report_path, dpi=110
    )
    write_calibration(path, run.calibration)
    return _result(run, settings, path, report_path, [] if table else settings.by_hand)


def _chosen(bench: Bench, steps: Sequence[str] | None) -> list[StepName]:
    """Those that are asked for, or all that this bench allows."""
    lacks = {name: _lack(bench, name) for name in STEPS}
    names = [name for name in STEPS if (name in steps if steps else not lacks[name])]
    if not names:
        raise InputError(f"this bench has nothing to calibrate; add {lacks['drive']}, or {lacks['range']}")
    if impossible := next((name for name in names if lacks[name]), None):
        raise InputError(f"the {impossible} step needs {lacks[impossible]}; add that, or leave the step out")
    return names


def _lack(bench: Bench, name: StepName) -> str | None:
    if name in BY_HAND:
        has_beat = (bench.scope.i_channel or bench.scope.q_channel) and not bench.sweep_awg.is_absent
        return (
            None
            if has_beat and not bench.is_free_running
            else "a sweep with a trigger, and I or Q on the scope"
        )
    if bench.modulator.bypassed:
        return "the modulator"
    if name == "mzm" and not bench.bias:
        return "a bias source, in a [bias] table"
    if not (bench.scores_link or (name == "mzm" and bench.power_meter)):
        return "an envelope, and the APD on the scope"
    return None


def _amplifier_warnings(drive: Finding | None, bench: Bench) -> list[str]:
    """A calibration is applied over the bench file, but a run without it would be wrong."""
    found, keys = {name: value for name, (value, _) in drive.values.items()} if drive else {}, []
    if found.get("amplifier_sign", 0) * (bench.awg.amplifier_gain or 1) < 0:
        keys.append(f"make awg.amplifier_gain {'negative' if found['amplifier_sign'] < 0 else 'positive'}")
    if found.get("ac_coupled") and not bench.awg.ac_coupled:
        keys.append("set awg.ac_coupled to true")
    words = (
        "The amplifier is not as the bench file says. The calibration allows for that; for runs without it,"
    )
    passes_dc = "The amplifier seems to pass DC. Check that, and if it does, set awg.ac_coupled to false."
    is_overstated = found.get("ac_coupled") == 0 and bool(bench.awg.ac_coupled)
    return [f"{words} {' and '.join(keys)}."] * bool(keys) + [passes_dc] * is_overstated


def _references(
    setup: Setup, names: list[StepName], given: float | Sequence[float] | None, prompt: object
) -> list[float]:
    try:
        references_m = [] if given is None else [float(each) for each in np.atleast_1d(given).tolist()]
    except (TypeError, ValueError):
        references_m = [math.nan]
    if not all(0 < each < 1e5 for each in references_m) or len(references_m) > 2:
        raise InputError(
            "--reference-m takes a distance in metres, above zero and below 100 km, once or twice"
        )
    if not setup.is_simulated and set(names) & set(BY_HAND) and not (references_m and prompt):
        raise InputError(
            "a real bench needs a reflector at a known distance, and somebody to place it; give --reference-m"
            " (in Python, reference_range_m and prompt)"
        )
    return references_m or _simulated_references(setup.bench)[setup.bench.sweep.source != "ramp" :]


def _simulated_references(bench: Bench) -> list[float]:
    """Where an operator would end up: with each beat clear of zero and of half the sample rate."""
    half_m = bench.scope.sample_rate_hz / 2 / bench.sweep.sweep().beat_hz_per_m
    places_m = [round(half_m * share, 2) for share in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)]
    clear_m = [each for each in places_m if 0.09 < (each + bench.sim.range_offset_m) / half_m % 1 < 0.8]
    far_m = [
        each for each in clear_m if each + bench.sim.range_offset_m > bench.ranging.min_range_m
    ] or clear_m
    return [far_m[0], far_m[:3][-1]]


def _run_steps(
    run: _Run,
    running: RunningBench,
    names: list[StepName],
    references_m: list[float],
    prompt: Callable[[str], None] | None,
    progress: Progress,
) -> None:
    bench, session, rig = running.bench, running.session, BenchRig(running, prompt)

    def v_pi_v() -> float:
        return run.calibration.get("drive_v_pi_v") or run.calibration.get("v_pi_v") or bench.modulator.v_pi_v

    measures: dict[StepName, Callable[[], Finding]] = {
        "mzm": lambda: modulator.measure_fringe(rig, bench.modulator.v_pi_v),
        "drive": lambda: modulator.measure_drive(rig, v_pi_v()),
        "receiver": lambda: receiver.measure_receiver(rig, max(references_m), v_pi_v()),
        "sweep": lambda: sweep.measure_sweep(rig, references_m, run.calibration),
        "range": lambda: sweep.measure_range_zero(rig, min(references_m), fitting(run.calibration, bench)),
    }
    for done, name in enumerate(names):
        progress(done, len(names))
        run.take(name, functools.partial(session.retrying, measures[name]), session)
        if name == "mzm":
            rig.set_bias(run.calibration.get("bias_offset_v") or 0.0)
        if name in ("mzm", "drive"):
            rig.adopt(run.calibration)
    progress(len(names), len(names))


def _result(run: _Run, bench: Bench, path: Path, report_path: Path, by_hand: list[str]) -> Calibrated:
    calibration = run.calibration
    found = {name: each for step in calibration.steps.values() for name, each in step.values.items()}
    warnings = [warning for finding in run.findings.values() for warning in finding.warnings]
    warnings += [
        f"The {name} step no longer holds, and was removed. Run it again with --step {name}."
        for name in run.dropped
        if name not in run.findings
    ]
    warnings += [*_amplifier_warnings(run.findings.get("drive"), bench), *map(cannot_turn_off, by_hand)]
    if (floor := 10 ** (-(calibration.get("extinction_db") or math.inf) / 10)) > bench.envelope.min:
        warnings.append(f"The modulator's extinction allows no level below {floor:.3g}. Raise envelope.min.")
    return Calibrated(
        v_pi_v=calibration.get("v_pi_v") or calibration.get("drive_v_pi_v"),
        **{
            name: calibration.get(name)
            for name in ("bias_offset_v", "iq_gain_db", "iq_phase_deg", "range_offset_m")
        },
        values={name: each.value for name, each in found.items()},
        uncertainties={name: each.uncertainty for name, each in found.items()},
        steps=list(run.findings),
        path=str(path),
        report_path=str(report_path),
        warnings=warnings,
    )

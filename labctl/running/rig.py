"""A running bench as the calibration's steps see it. On a simulated bench, the hands are simulated too."""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from calibration.model import Calibration, FitError
from calibration.rig import Shot
from drivers.awg import load_factor
from drivers.sim.scene import Reflector
from dsp.base import Array
from dsp.waveform.sweep import Bend
from labctl.analysis.analyzer import beat_of
from labctl.bench.load import build_bench
from labctl.bench.playback import drive_playback, sweep_playback
from labctl.errors import InputError
from labctl.running.bench import RunningBench
from labctl.running.calibrated import calibrated_bench

_CLIPPED_SHARE = 1e-3
_FASTEST_EDGES_HZ = 1e9  # beyond it, the amplifier and the detector set how sharp an edge is


class BenchRig:
    """Making it turns the outputs on, with a steady envelope."""

    def __init__(self, running: RunningBench, prompt: Callable[[str], None] | None) -> None:
        session, bench = running.session, running.bench
        self.sweep, self.is_tuned_by_voltage = bench.sweep.sweep(), bench.sweep.source == "ramp"
        self.interferometer_m = bench.ranging.reference_range_m if bench.scope.reference_channel else None
        self.min_range_m = bench.ranging.min_range_m
        self.symbol_rate_hz, self.clock = bench.symbol_rate_hz, session.clock
        self.bias, self.bias_setup, self.power_meter = session.bias, session.bias_setup, session.power_meter
        self.most_drive_v, self.awg_rate_hz = bench.awg.max_voltage_v, _FASTEST_EDGES_HZ
        if not bench.awg.is_absent:
            self.awg_rate_hz = min(self.awg_rate_hz, session.limits("awg").max_rate_hz)
            reach_v = session.limits("awg").max_vpp / 2 * load_factor(bench.awg.load_ohm)
            self.most_drive_v = min(self.most_drive_v, 0.999 * reach_v * abs(bench.awg.amplifier_gain or 1))
        self._running, self._session, self._prompt = running, session, prompt
        self._scene = session.simulated.world.scene if session.simulated else None
        self._reflector_m: float | None = None
        running.transmit(np.full(64, (1 + bench.modulator.floor) / 2), holds_bias=False)
        if session.power_meter:
            session.power_meter.configure(session.wavelength_m)

    @property
    def amplifier_sign(self) -> int:
        return int(math.copysign(1, self._session.bench.awg.amplifier_gain or 1))

    def adopt(self, calibration: Calibration) -> None:
        """So that the next steps drive the modulator as a measurement will."""
        setup = self._session.setup
        self._session.setup = dataclasses.replace(setup, bench=calibrated_bench(setup.bench, calibration))

    def set_bias(self, volts: float) -> None:
        if self.bias:
            self.bias.ramp(self.bias_setup, volts)

    def play_drive(self, volts: Array, keeps_mean: bool = False) -> None:
        session, bench = self._session, self._session.bench
        if bench.awg.is_absent:
            return
        if keeps_mean:
            bench = bench.model_copy(update={"awg": bench.awg.model_copy(update={"ac_coupled": False})})
        playback = drive_playback(bench, volts, session.limits("awg"))
        if playback.blocked_v:
            # No step needs its mean so much that it should fail where the bias cannot supply it.
            with contextlib.suppress(InputError):
                session.play("awg", playback)
                return
        session.play("awg", dataclasses.replace(playback, blocked_v=0.0))

    def play_sweep(self, predistortion: Bend) -> None:
        if self.is_tuned_by_voltage:
            bench = build_bench(self._session.bench.as_dict(), {"sweep.predistortion": predistortion})
            self._session.play("sweep_awg", sweep_playback(bench, self._session.limits("sweep_awg")))

    def capture(self, periods: int, refit: bool = True) -> Shot:
        if refit:
            self._running.refit_ranges()
        frame = self._running.frame(periods)
        for role, samples in frame.channels.items():
            if samples.clipped > _CLIPPED_SHARE * len(frame):
                raise FitError(f"channel {role} is clipped; widen the scope's range, or attenuate the light")
        apd_v = frame.channels["apd"].volts().astype(np.float32) if self._session.bench.scores_link else None
        reference = frame.channels["reference"].codes if "reference" in frame.channels else None
        return Shot(frame.sample_rate_hz, frame.sweep_start or 0.0, beat_of(frame), apd_v, reference)

    def place_reflector(self, range_m: float) -> None:
        if range_m != self._reflector_m:
            self._by_hand(
                f"Clear the beam, and place the reflector {range_m:g} m from where range is to be zero.",
                range_m,
            )

    def block_beam(self) -> None:
        self._by_hand("Block the beam just after the lens, with something that does not reflect.", None)

    def _by_hand(self, request: str, range_m: float | None) -> None:
        self._reflector_m = range_m
        if self._scene and self._session.simulated:
            is_lit = range_m is not None
            detectors = dataclasses.replace(
                self._scene.detectors, comm_gain_v=self._scene.detectors.comm_gain_v * is_lit
            )
            reflectors = (Reflector(range_m or 1.0, 0.0, float(is_lit)),)
            with self._session.simulated.world.lock:
                self._session.simulated.world.scene = dataclasses.replace(
                    self._scene, reflectors=reflectors, detectors=detectors
                )
        elif self._prompt:
            self._prompt(request)

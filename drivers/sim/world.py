"""The table: cables between the emulators and the optics, and the simulated clock."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivers.sim.clock import Clock
from drivers.sim.light import Signal, SweptField, modulate
from drivers.sim.optics import Beam, Optics
from drivers.sim.scene import Scene
from dsp.base import Array

DEAD_TIME_S = 2e-3
_REARM_S = 2e-6  # between segments
SILENCE = Signal(np.zeros(1), 1.0)
_UNMODULATED = Signal(np.ones(1), 1e9)
_UNSWEPT = SweptField(np.zeros(2), np.ones(2), 1.0, 0.0)
_DRIFT_TIME_S = 600.0
_TAP_POWER_W = 1e-3
_MOST_KEPT_POINTS = 20_000_000


@dataclass(frozen=True)
class Marker:
    """One rising edge in each cycle."""

    edge_s: float
    cycle_s: float
    low_v: float
    high_v: float


class Generator(Protocol):
    def output(self, channel: int) -> Signal:
        """Open-circuit volts behind 50 ohm. The same object for as long as nothing changes."""

    def marker(self) -> Marker | None: ...

    def corner_share(self, channel: int) -> float:
        """Where its output filter is 3 dB down, as a share of the sample rate. 0 is no filter."""


@dataclass(frozen=True)
class Cable:
    """From a generator's channels into a load, and on through an amplifier."""

    source: Generator
    channels: tuple[int, ...]
    load_ohm: float = 50.0
    gain: float = 1.0
    is_ac_coupled: bool = False

    def delivered(self, channel: int, has_filter: bool) -> Signal:
        """The volts at its far end. The same object for as long as nothing changes."""
        corner_share = self.source.corner_share(channel) if has_filter else 0.0
        ratio = self.gain / (1 + 50 / self.load_ohm)
        return _delivered(self.source.output(channel), corner_share, ratio, self.is_ac_coupled)


@functools.lru_cache(maxsize=3)
def _delivered(signal: Signal, corner_share: float, ratio: float, is_ac_coupled: bool) -> Signal:
    volts = (signal.smoothed(corner_share) if corner_share else signal).values * ratio
    return Signal(volts - volts.mean() if is_ac_coupled else volts, signal.sample_rate_hz)


@dataclass(frozen=True)
class Wiring:
    """`scope_inputs` gives "apd", "i", "q" or "reference" by channel. `trigger_input` 0 is the external one.

    `laser_power` is a share of that at which the scene has its SNRs. With no `sweep` its frequency is
    steady, and with no `envelope` there is no intensity modulator.
    """

    envelope: Cable | None
    sweep: Cable | None
    scope_inputs: dict[int, str]
    trigger_input: int = 0
    bias_v: Callable[[], float] = lambda: 0.0
    laser_power: Callable[[], float] = lambda: 1.0


class Shot:
    """The scope's inputs around one trigger. Samples are worked out when they are asked for."""

    def __init__(self, scene: Scene, inputs: dict[int, str], beam: Beam, number: int, time_s: float) -> None:
        self.time_s = time_s
        self._scene, self._inputs, self._beam, self._number = scene, inputs, beam, number
        self._stretches: dict[tuple[float, float, int], dict[str, Array]] = {}

    def under(self, scene: Scene, field: SweptField | None, envelope: Signal, power: float) -> "Shot":
        beam = dataclasses.replace(self._beam, field=field, envelope=envelope, power=power)
        return Shot(scene, self._inputs, beam, self._number, self.time_s)

    def generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self._scene.seed, self._number, *stream])

    def volts(self, channel: int, start_s: float, rate_hz: float, points: int) -> Array:
        """All inputs of a stretch are worked out together, and kept for the channels that are read next."""
        if (key := (start_s, rate_hz, points)) not in self._stretches:
            if sum(count for *_, count in self._stretches) > _MOST_KEPT_POINTS:
                self._stretches.clear()
            impairments, optics = self._scene.impairments, Optics(self._scene, rate_hz)
            times_s, stretch = np.arange(points, dtype=float), 1 + impairments.clock_offset_ppm * 1e-6
            times_s *= stretch / rate_hz
            times_s += start_s * stretch + self.generator(0).normal(0, impairments.trigger_jitter_s)
            generator = self.generator(0, 1, round(start_s * rate_hz) % 2**32)
            self._stretches[key] = optics.volts(self._beam, times_s, generator)
        volts = self._stretches[key].get(self._inputs.get(channel, ""))
        return np.zeros(points) if volts is None else volts


@functools.lru_cache(maxsize=1)
def _envelope(drive: Signal, efficiency: float, v_pi_v: float, bias_v: float, extinction_db: float) -> Signal:
    return modulate(Signal(drive.values * efficiency, drive.sample_rate_hz), v_pi_v, bias_v, extinction_db)


@functools.lru_cache(maxsize=1)
def _cabled(drive: Signal, span_v: float) -> Signal:
    levels = 0.5 + drive.values / span_v
    return Signal(levels - min(levels.min(), 0), drive.sample_rate_hz)  # light cannot be negative


_field_from_iq = functools.lru_cache(maxsize=1)(SweptField.from_iq)
_field_from_tuning = functools.lru_cache(maxsize=1)(SweptField.from_tuning)


class World(Clock):
    """The two generators share a reference but no start signal, so the pattern begins anywhere."""

    def __init__(self, scene: Scene, wiring: Wiring) -> None:
        super().__init__()
        self.scene, self.wiring = scene, wiring
        self.lock = threading.RLock()
        self._generator = np.random.default_rng(scene.seed)
        self._envelope_head_start = self._generator.random()
        self._drift_generator = self._generator.spawn(1)[0]
        self._drift_v = self._drifted_until_s = 0.0
        self._shots = 0
        self._take_start_s: float | None = None

    def new_take(self) -> None:
        """Put the reflectors back, to set off with the next record."""
        self._take_start_s = None

    def trigger(
        self, source: int, level_v: float, before_s: float, after_s: float, count: int
    ) -> tuple[Shot, ...]:
        """So many records, each at the marker's next edge. There are none if no edge crosses the level.

        They lie ahead of the clock, which is left to their scope.
        """
        marker = self.wiring.sweep.source.marker() if self.wiring.sweep else None
        if (
            marker is None
            or source != self.wiring.trigger_input
            or not marker.low_v < level_v < marker.high_v
        ):
            return ()
        shots, ready_s = [], self._after_dead_time_s()
        for _ in range(count):
            edge_s = math.ceil((ready_s + _REARM_S + before_s) / marker.cycle_s) * marker.cycle_s
            shots.append(self._shot(edge_s + marker.edge_s, marker.edge_s, before_s))
            ready_s = shots[-1].time_s + after_s
        return tuple(shots)

    def force(self, before_s: float) -> Shot:
        """A record that begins anywhere in the sweep."""
        time_s = self._after_dead_time_s() + before_s
        return self._shot(time_s, time_s, before_s)

    def set_off(self) -> Shot:
        """The start of a stream, anywhere in the sweep. The clock goes no further, since nobody waits for its end."""
        self.wait(self._after_dead_time_s() - self.now_s)
        self.new_take()
        return self._shot(self.now_s, self.now_s, 0.0)

    def in_present_light(self, shot: Shot) -> Shot:
        """For the next stretch of a stream, which shows what the instruments have done since its start."""
        now = self.beam(drifts=False)
        return shot.under(self.scene, now.field, now.envelope, now.power)

    def _after_dead_time_s(self) -> float:
        return self.now_s + DEAD_TIME_S * (1 + self._generator.random())

    def _shot(self, time_s: float, sweep_time_s: float, before_s: float) -> Shot:
        if self._take_start_s is None:
            self._take_start_s = time_s - before_s
        beam = self.beam()
        cycle_s = beam.envelope.cycle_s
        beam = dataclasses.replace(
            beam,
            sweep_time_s=sweep_time_s,
            envelope_time_s=(time_s / cycle_s + self._envelope_head_start) % 1 * cycle_s,
            scene_time_s=time_s - self._take_start_s,
        )
        self._shots += 1
        return Shot(self.scene, self.wiring.scope_inputs, beam, self._shots, time_s)

    def drive(self) -> Signal:
        """The volts at the intensity modulator's RF input."""
        if (cable := self.wiring.envelope) is None:
            return SILENCE
        return cable.delivered(cable.channels[0], self.scene.impairments.awg_filter)

    def beam(self, drifts: bool = True) -> Beam:
        scene, power = self.scene, self.wiring.laser_power()
        if self.wiring.envelope is None:
            envelope = _UNMODULATED
        elif scene.cable_span_v:
            envelope = _cabled(self.drive(), scene.cable_span_v)
        else:
            # In steps too small to see, so that the envelope is not worked out again for every record.
            step_v = 5e-4 * scene.v_pi_v
            bias_v = (
                round(self.wiring.bias_v(), 4)
                + round((self._drifted_v() if drifts else self._drift_v) / step_v) * step_v
                + scene.bias_offset_v
            )
            envelope = _envelope(
                self.drive(), scene.drive_efficiency, scene.v_pi_v, bias_v, scene.impairments.extinction_db
            )
        return Beam(self._field() if power else None, envelope, power=power)

    def _drifted_v(self) -> float:
        if elapsed_s := self.now_s - self._drifted_until_s:
            deviation_v = self.scene.impairments.bias_drift * self.scene.v_pi_v
            self._drift_v += self._drift_generator.normal(
                0, deviation_v * math.sqrt(elapsed_s / _DRIFT_TIME_S)
            )
            self._drifted_until_s = self.now_s
        return self._drift_v

    def tapped_power_w(self) -> float:
        """The mean power at a tap behind the intensity modulator."""
        beam = self.beam()
        return 0.0 if beam.field is None else _TAP_POWER_W * beam.power * beam.envelope.mean

    def _field(self) -> SweptField | None:
        if (sweep := self.wiring.sweep) is None:
            return _UNSWEPT
        impairments = self.scene.impairments
        shape = (impairments.sweep_nonlinearity, impairments.sweep_up_share)
        drives = [sweep.delivered(channel, impairments.awg_filter) for channel in sweep.channels]
        if self.scene.tuning_hz_per_v:
            return _field_from_tuning(drives[0], self.scene.tuning_hz_per_v, *shape)
        return _field_from_iq(drives[0], drives[-1], *shape)

"""The instruments of a connected bench: check them, switch them, and outlive a link that fails."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from drivers.awg import Awg, AwgLimits, Playback
from drivers.bias_source import BiasSource
from drivers.errors import AbandonedError, InstrumentError, LinkError, UnfitError
from drivers.laser import Laser
from drivers.power_meter import PowerMeter
from drivers.scope import Scope
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from labctl.bench.biasing import hand_bias_cautions, working_bias_v
from labctl.bench.playback import (
    ANY_AWG,
    blocked_mean_v,
    envelope_cautions,
    envelope_playback,
    envelope_volts,
    manual_playback,
    sweep_playback,
    within_its_rate,
)
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, State
from labctl.running.connection import Connection, wiring_of
from labctl.running.framing import Framing, digitiser_setup, fit_frames
from labctl.running.hands import Hands, Request, cannot_turn_off
from labctl.running.outputs import Outputs
from labctl.running.signals import raise_if_interrupted

_Result = TypeVar("_Result")
_BIAS_RESOLUTION_V = 1e-4


class Session:
    """`halt` may be called from any thread. All else belongs to the one that runs the bench."""

    def __init__(self, connection: Connection, hands: Hands | None = None) -> None:
        self.setup, self.clock, self.simulated = connection.setup, connection.clock, connection.simulated
        self.sleep, self.drivers = connection.sleep, connection.drivers
        self.awg: Awg | None = self.drivers.get("awg")
        self.sweep_awg: Awg | None = self.drivers.get("sweep_awg")
        self.scope: Scope = self.drivers["scope"]
        self.scope.clock = self.clock
        self.laser: Laser | None = self.drivers.get("laser")
        self.bias: BiasSource | None = self.drivers.get("bias")
        self.power_meter: PowerMeter | None = self.drivers.get("power_meter")
        wiring = wiring_of(self.bench, self.sleep)
        self.outputs, self.bias_setup = Outputs(self.drivers, wiring), wiring.bias
        self.played_by_hand: list[str] = []
        self.hold_cautions: list[str] = []
        self._hands, self._envelope_cautions = hands or Hands(), list[str]()
        self._bias_shift_v = 0.0  # from quadrature
        self._unsettled_quadrature_v: float | None = None  # while a move of the bias has not ended
        self._why_halted: str | None = None

    @property
    def bench(self) -> Bench:
        return self.setup.bench

    @property
    def identities(self) -> dict[str, str]:
        return {name: driver.identity for name, driver in self.drivers.items()}

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.bench.sweep.carrier_hz

    @property
    def cautions(self) -> list[str]:
        """What is amiss with the bench as it transmits just now."""
        strangers = [line for name in self.drivers for line in self.identity_cautions(name)]
        by_hand = map(cannot_turn_off, self.played_by_hand)
        return [*by_hand, *strangers, *self._envelope_cautions, *self.hold_cautions]

    def identity_cautions(self, name: str) -> list[str]:
        if not getattr(driver := self.drivers[name], "is_stranger", False):
            return []
        taken = f" It is taken for a {driver.stand_in}." * bool(driver.stand_in)
        return [f"The driver of {name} does not know {driver.identity[:80]!r}.{taken}"]

    def retrying(self, step: Callable[[], _Result]) -> _Result:
        """A step that can be repeated is, on a new connection, when the link fails."""
        for _ in range(self.bench.scope.retries):
            with contextlib.suppress(LinkError):
                return self._unless_halted(step)
        return self._unless_halted(step)

    def _unless_halted(self, step: Callable[[], _Result]) -> _Result:
        self.check_not_stopped()
        try:
            return step()
        except (AbandonedError, InstrumentError):
            self.check_not_stopped()  # what fails once the outputs are gone is no fault
            raise

    def check_not_stopped(self) -> None:
        raise_if_interrupted()
        if self._why_halted:
            raise AbandonedError(self._why_halted)

    def limits(self, name: str) -> AwgLimits:
        own = self.drivers[name].limits() if name in self.drivers else ANY_AWG
        return within_its_rate(own, self.bench.generators[name])

    def fit_frames(self, periods: int, segments: int = 1) -> Framing:
        with self._blaming("scope"):
            return fit_frames(self.scope, self.bench, periods, segments)

    def check(self, name: str, symbols: Array) -> Playback | None:
        """Refuse what is beyond one instrument. Only the scope's time base changes. An AWG gives what it would play."""
        bench = self.bench
        if name in bench.by_hand:
            return manual_playback(bench, name, symbols)
        with self._blaming(name):
            if name == "awg":
                return envelope_playback(bench, symbols, self.limits(name))
            if name == "sweep_awg":
                self._check_sharing()
                return sweep_playback(bench, self.limits(name))
            if name == "scope" and bench.scope.is_digitiser:
                self.drivers[name].check(digitiser_setup(bench))
            elif name == "scope":
                self.fit_frames(2)
            elif name == "laser" and self.laser and bench.laser:
                self.laser.check(bench.laser.power_dbm, bench.sweep.carrier_hz)
            elif name == "bias" and self.bias and bench.bias:
                self.bias.check(self.bias_setup, bench.bias.voltage_v)
                if bench.awg.ac_coupled and bench.has_modulator:
                    self._bias_for(
                        bench.bias.voltage_v, blocked_mean_v(bench, envelope_volts(bench, symbols))
                    )
            elif self.power_meter:
                self.power_meter.check(self.wavelength_m)
        return None

    @contextlib.contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except UnfitError as error:
            raise InputError(
                f"{name} ({self.bench.instruments[name].model}) cannot do this: {error}"
            ) from error

    def _check_sharing(self) -> None:
        if self.sweep_awg is self.awg and (
            self.bench.awg.channel in self.bench.sweep_channels
            or not self.limits("awg").has_independent_channels
        ):
            raise UnfitError("it plays the envelope too, which takes another channel with a clock of its own")

    def _bias_for(self, quadrature_v: float, blocked_v: float) -> float:
        if not (self.bias and blocked_v):
            return quadrature_v
        return working_bias_v(self.bench, quadrature_v, blocked_v, self.bias.allowed_v(self.bias_setup))

    def cautions_of(self, envelope: Playback) -> list[str]:
        return [*envelope_cautions(self.bench, envelope), *hand_bias_cautions(self.bench, envelope.blocked_v)]

    def transmit(self, symbols: Array) -> None:
        """Everything is checked, loaded and read back once more before any output goes on."""
        bench = self.bench
        checked = {
            name: self.retrying(functools.partial(self.check, name, symbols))
            for name in (*self.drivers, *bench.by_hand)
        }
        self._have_played({name: checked[name] for name in bench.by_hand})
        playbacks = {
            name: each for name in bench.generators if name in self.drivers and (each := checked[name])
        }
        for name, playback in playbacks.items():
            self.switch(name, "off", self.drivers[name].load, playback)
        for name in playbacks:
            self.retrying(self.drivers[name].verify)
        envelope = checked.get("awg")
        self._envelope_cautions = self.cautions_of(envelope) if envelope else []
        if self.bias and bench.bias:
            bias_v = self._bias_for(bench.bias.voltage_v, envelope.blocked_v if envelope else 0.0)
            self.switch("bias", "on", self.bias.start, self.bias_setup, bias_v)
            self._bias_shift_v = bias_v - bench.bias.voltage_v
        for name, playback in playbacks.items():
            self.switch(name, "on", self.drivers[name].start, tuple(playback.volts))
        if self.laser and bench.laser:
            self.switch("laser", "on", self.laser.start, bench.laser.power_dbm, bench.sweep.carrier_hz)

    def play(self, name: str, playback: Playback) -> None:
        """Replace what one AWG plays, while the rest of the bench runs on. The bias follows the envelope's mean."""
        if (quadrature_v := self._unsettled_quadrature_v) is None:
            quadrature_v = self.bias.level_v - self._bias_shift_v if self.bias else 0.0
        bias_v = self._bias_for(quadrature_v, playback.blocked_v)
        if name in self.drivers:
            self.switch(name, "off", self.drivers[name].load, playback)
        else:
            self._have_played({name: playback})
        if name == "awg":
            self._envelope_cautions = self.cautions_of(playback)
            self._move_bias(bias_v, quadrature_v)
        if name in self.drivers:
            self.switch(name, "on", self.drivers[name].start, tuple(playback.volts))

    def _move_bias(self, bias_v: float, quadrature_v: float) -> None:
        """A move that fails leaves the bias anywhere on its way, so the next one is never left out."""
        is_settled = self._unsettled_quadrature_v is None
        if self.bias and not (is_settled and abs(bias_v - self.bias.level_v) <= _BIAS_RESOLUTION_V):
            self._unsettled_quadrature_v = quadrature_v
            self.switch("bias", "on", self.bias.ramp, self.bias_setup, bias_v)
            self._bias_shift_v, self._unsettled_quadrature_v = bias_v - quadrature_v, None

    def _have_played(self, playbacks: dict[str, Playback | None]) -> None:
        requests = [Request(name, self.bench, playback) for name, playback in playbacks.items()]
        self._hands.meet_all(requests, self.setup.is_simulated)
        self.played_by_hand = self.bench.by_hand
        for name, playback in playbacks.items():
            if self.simulated and playback:
                self.simulated.by_hand[name].load(playback)

    def switch(self, name: str, state: State, call: Callable[..., None], *arguments: object) -> None:
        """The only way to turn an output on. `call` is its driver's, and leaves it in this `state`."""

        def step() -> None:
            with self.outputs.held(name):
                self.check_not_stopped()  # while it is held, so that nothing goes on after a halt has passed
                with self.outputs.switching(name, state):
                    call(*arguments)

        self.retrying(step)

    def reach(self) -> None:
        for name, driver in self.drivers.items():
            try:
                try:
                    driver.connect()
                except LinkError:
                    driver.connect()  # once more, in case the last client left it busy
            except InstrumentError as error:
                raise BenchError(f"{name}: {error}", name) from error

    def halt(self, why: str = "stopped") -> list[str]:
        """End any wait, let no further step begin, and make the outputs safe."""
        self._why_halted = self._why_halted or why
        for driver in self.drivers.values():
            driver.abandon.set()
        return self.make_safe()

    def give_way(self, why: str) -> None:
        """Halt, and let go of the outputs' ports, since a serial one takes a single client."""
        self.halt(why)
        for name in self.outputs.states:
            self.drivers[name].close()

    def end(self) -> list[str]:
        """From the thread that runs the bench, whose waits are over."""
        self._why_halted = self._why_halted or "the bench is closed; open it again"
        for driver in self.drivers.values():
            driver.abandon.clear()
        return self.make_safe()

    def make_safe(self) -> list[str]:
        """Returns the outputs that this run may have left on. It cannot have lit one that it never reached."""
        doubtful = self.outputs.make_safe([name for name, identity in self.identities.items() if identity])
        return [name for name in doubtful if name not in self.outputs.miswired]

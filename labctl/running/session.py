"""The instruments of a connected bench: check them, switch them, and outlive a link that fails."""

import contextlib
import functools
from collections.abc import Callable
from typing import TypeVar

from drivers.awg import Awg, Playback
from drivers.bias_source import BiasSource
from drivers.errors import AbandonedError, InstrumentError, LinkError, UnfitError
from drivers.laser import Laser
from drivers.power_meter import PowerMeter
from drivers.scope import Scope, ScopeSetup, Vertical
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from labctl.bench.playback import envelope_playback, sweep_playback
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, State
from labctl.running.connection import Connection, wiring_of
from labctl.running.outputs import Outputs
from labctl.running.signals import raise_if_interrupted

_Result = TypeVar("_Result")


class Session:
    """`halt` may be called from any thread. All else belongs to the one that runs the bench."""

    def __init__(self, connection: Connection) -> None:
        self.setup, self.clock, self.simulated = connection.setup, connection.clock, connection.simulated
        self.sleep, self.drivers = connection.sleep, connection.drivers
        self.awg: Awg = self.drivers["awg"]
        self.sweep_awg: Awg = self.drivers["sweep_awg"]
        self.scope: Scope = self.drivers["scope"]
        self.laser: Laser | None = self.drivers.get("laser")
        self.bias: BiasSource | None = self.drivers.get("bias")
        self.power_meter: PowerMeter | None = self.drivers.get("power_meter")
        wiring = wiring_of(self.bench, self.sleep)
        self.outputs, self.bias_setup = Outputs(self.drivers, wiring), wiring.bias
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

    def check(self, name: str, symbols: Array) -> Playback | None:
        """Refuse what is beyond one instrument, and change nothing. An AWG gives what it would play."""
        bench, table = self.bench, self.bench.scope
        try:
            if name == "awg":
                return envelope_playback(bench, symbols, self.awg.limits())
            if name == "sweep_awg":
                self._check_sharing()
                return sweep_playback(bench, self.sweep_awg.limits())
            if name == "scope":
                channels = dict.fromkeys(table.inputs, Vertical(1.0))
                self.scope.check(
                    ScopeSetup(channels, table.sample_rate_hz, bench.sweep.period_s, table.trigger_channel)
                )
            elif name == "laser" and self.laser and bench.laser:
                self.laser.check(bench.laser.power_dbm, bench.sweep.carrier_hz)
            elif name == "bias" and self.bias and bench.bias:
                self.bias.check(self.bias_setup, bench.bias.voltage_v)
            elif self.power_meter:
                self.power_meter.check(self.wavelength_m)
        except UnfitError as error:
            raise InputError(f"{name} ({bench.instruments[name].model}) cannot do this: {error}") from error
        return None

    def _check_sharing(self) -> None:
        if self.sweep_awg is self.awg and (
            self.bench.awg.channel in self.bench.sweep_channels
            or not self.awg.limits().has_independent_channels
        ):
            raise UnfitError("it plays the envelope too, which takes another channel with a clock of its own")

    def transmit(self, symbols: Array) -> None:
        """Everything is checked, and both waveforms are loaded, before any output goes on."""
        bench = self.bench
        checked = {name: self.retrying(functools.partial(self.check, name, symbols)) for name in self.drivers}
        playbacks = {name: playback for name in ("sweep_awg", "awg") if (playback := checked[name])}
        for name, playback in playbacks.items():
            self.switch(name, "off", self.drivers[name].load, playback)
        if self.bias and bench.bias:
            self.switch("bias", "on", self.bias.start, self.bias_setup, bench.bias.voltage_v)
        for name, playback in playbacks.items():
            self.switch(name, "on", self.drivers[name].start, tuple(playback.volts))
        if self.laser and bench.laser:
            self.switch("laser", "on", self.laser.start, bench.laser.power_dbm, bench.sweep.carrier_hz)

    def play(self, name: str, playback: Playback) -> None:
        """Replace what one AWG plays, while the rest of the bench runs on."""
        self.switch(name, "off", self.drivers[name].load, playback)
        self.switch(name, "on", self.drivers[name].start, tuple(playback.volts))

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

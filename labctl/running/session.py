"""Run a connected bench, and leave its outputs safe on every way out."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from drivers.awg import Awg, Playback
from drivers.bias_source import BiasSetup, BiasSource
from drivers.errors import AbandonedError, InstrumentError, LinkError, UnfitError
from drivers.laser import Laser
from drivers.power_meter import PowerMeter
from drivers.scope import Scope, ScopeSetup, Vertical
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from labctl.bench.playback import envelope_playback, sweep_playback
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, UnsafeError
from labctl.running.connection import Connection, Log, connect
from labctl.running.signals import endings_interrupt, raise_if_interrupted, uninterrupted

_Result = TypeVar("_Result")
_RUNNING: set["Session"] = set()


class Session:
    """`halt` may be called from any thread. All else belongs to the one that runs the bench."""

    def __init__(self, connection: Connection) -> None:
        self.bench, self.clock, self.simulated = connection.bench, connection.clock, connection.simulated
        self.sleep, self.drivers = connection.sleep, connection.drivers
        self.awg: Awg = self.drivers["awg"]
        self.sweep_awg: Awg = self.drivers["sweep_awg"]
        self.scope: Scope = self.drivers["scope"]
        self.laser: Laser | None = self.drivers.get("laser")
        self.bias: BiasSource | None = self.drivers.get("bias")
        self.power_meter: PowerMeter | None = self.drivers.get("power_meter")
        self._is_halted = threading.Event()

    @property
    def identities(self) -> dict[str, str]:
        return {name: driver.identity for name, driver in self.drivers.items()}

    @property
    def bias_setup(self) -> BiasSetup:
        keys = {"channel", "max_voltage_v", "current_limit_a", "step_v", "ramp_v_per_s"}
        return BiasSetup(
            **(self.bench.bias.model_dump(include=keys) if self.bench.bias else {}), sleep=self.sleep
        )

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
        return step()

    def check_not_stopped(self) -> None:
        raise_if_interrupted()
        if self._is_halted.is_set():
            raise AbandonedError("stopped")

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
        playbacks = [
            (self.drivers[name], playback) for name in ("sweep_awg", "awg") if (playback := checked[name])
        ]
        steps: list[Callable[[], None]] = [
            functools.partial(awg.load, playback) for awg, playback in playbacks
        ]
        if self.bias and bench.bias:
            steps.append(functools.partial(self.bias.start, self.bias_setup, bench.bias.voltage_v))
        steps += [functools.partial(awg.start, tuple(playback.volts)) for awg, playback in playbacks]
        if self.laser and bench.laser:
            steps.append(functools.partial(self.laser.start, bench.laser.power_dbm, bench.sweep.carrier_hz))
        for step in steps:
            self.retrying(step)

    def play(self, name: str, playback: Playback) -> None:
        """Replace what one AWG plays, while the rest of the bench runs on."""
        self.retrying(functools.partial(self.drivers[name].load, playback))
        self.retrying(functools.partial(self.drivers[name].start, tuple(playback.volts)))

    def halt(self) -> list[str]:
        """End any wait, let no further step begin, and make the outputs safe."""
        self._is_halted.set()
        for driver in self.drivers.values():
            driver.abandon.set()
        return self.make_safe()

    def make_safe(self) -> list[str]:
        """All at once, so that none waits for one that is dead. Returns those that could not be confirmed."""
        # One that was never reached was never told anything.
        names = [name for name in ("laser", "awg", "sweep_awg", "bias") if self.identities.get(name)]
        safe: set[str] = set()
        groups = {
            id(self.drivers[name]): [each for each in names if self.drivers[each] is self.drivers[name]]
            for name in names
        }
        threads = [threading.Thread(target=self._make_safe, args=(group, safe)) for group in groups.values()]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return [name for name in names if name not in safe]

    def _make_safe(self, names: list[str], safe: set[str]) -> None:
        for name in names * 3:  # a further try goes over a new connection
            with contextlib.suppress(Exception):  # whatever it is, it is reported as an output that may be on
                if name not in safe:
                    self._safe_step(name)()
                    safe.add(name)

    def _safe_step(self, name: str) -> Callable[[], None]:
        driver = self.drivers[name]
        if name in ("laser", "bias"):
            return functools.partial(driver.make_safe, *([self.bias_setup] if name == "bias" else []))
        channels = (self.bench.awg.channel,) if name == "awg" else self.bench.sweep_channels
        return functools.partial(
            driver.make_safe, tuple(each for each in channels if each <= driver.limits().channels)
        )


def halt_all() -> list[str]:
    """Halt whatever runs a bench in this process. Returns the outputs that could not be confirmed safe."""
    return [name for session in list(_RUNNING) for name in session.halt()]


def require_go_ahead(bench: Bench, laser_on: bool) -> None:
    if bench.laser and not bench.is_simulated and laser_on is not True:
        raise InputError(
            f"this would light a real laser at {bench.laser.power_dbm:g} dBm; when the beam path is safe, add"
            " --laser-on (in Python, laser_on=True)"
        )


@contextlib.contextmanager
def open_session(bench: Bench, laser_on: bool = False, log: Log | None = None) -> Iterator[Session]:
    require_go_ahead(bench, laser_on)
    with connect(bench, log) as connection, running(connection) as session:
        yield session


@contextlib.contextmanager
def running(connection: Connection) -> Iterator[Session]:
    session, cause = Session(connection), ""
    with endings_interrupt():
        try:
            _RUNNING.add(session)
            _reach(session)
            yield session
        except BaseException as error:
            cause = f"{str(error) or 'interrupted'}. Also: "
            raise
        finally:
            with uninterrupted():
                _RUNNING.discard(session)
                if failures := session.make_safe():
                    raise UnsafeError(
                        f"{cause}{' and '.join(failures)} could not be confirmed off and MAY STILL BE ON;"
                        " turn it off by hand"
                    )


def _reach(session: Session) -> None:
    for name, driver in session.drivers.items():
        try:
            try:
                driver.connect()
            except LinkError:
                driver.connect()  # once more, in case the last client left it busy
        except InstrumentError as error:
            raise BenchError(f"{name}: {error}") from error

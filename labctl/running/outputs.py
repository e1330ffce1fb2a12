"""What is known of each output, and the one way to make them safe."""

import contextlib
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from drivers.bias_source import BiasSetup
from drivers.errors import UnfitError
from labctl.errors import State

OUTPUTS = ("laser", "awg", "sweep_awg", "bias")
_LASER_HEAD_START_S = 2.0  # a laser that is dead holds the others up no longer
_TRIES = 3  # a further try goes over a new connection


@dataclass(frozen=True)
class Wiring:
    """`channels` are those of each AWG, by its name."""

    channels: Mapping[str, Iterable[int]]
    bias: BiasSetup


class Outputs:
    """A state is "unknown" from before a command goes out until the instrument has confirmed it.

    `states` may be read, and `make_safe` called, from any thread. `problems` says why one is unknown.
    Those in `miswired` are on a channel that their instrument lacks, so nothing can be known of them.
    """

    def __init__(self, drivers: Mapping[str, Any], wiring: Wiring) -> None:
        self.states: dict[str, State] = {name: "unknown" for name in OUTPUTS if name in drivers}
        self.problems: dict[str, str] = {}
        self.miswired: set[str] = set()
        self._drivers, self._wiring = drivers, wiring
        self._locks = {name: threading.RLock() for name in self.states}

    def held(self, name: str) -> contextlib.AbstractContextManager[object]:
        """No other thread switches this output meanwhile."""
        return self._locks[name]

    @contextlib.contextmanager
    def switching(self, name: str, state: State) -> Iterator[None]:
        """Around a call of a driver that reads the state back, and fails unless it is this one."""
        with self.held(name):
            if self.states[name] != state:
                self.states[name] = "unknown"
            try:
                yield
            except BaseException:
                self.states[name] = "unknown"
                raise
            self.states[name] = state

    def ask(self, name: str) -> State:
        driver = self._drivers[name]
        with self.held(name):
            try:
                channels = [self._wiring.bias.channel] if name == "bias" else self._wiring.channels.get(name)
                is_on = driver.is_on() if channels is None else any(map(driver.is_on, channels))
            except BaseException:
                self.states[name] = "unknown"
                raise
            self.states[name] = "on" if is_on else "off"
            return self.states[name]

    def make_safe(self, names: Iterable[str] = OUTPUTS) -> list[str]:
        """The laser first, and then the others at once. Returns those that could not be confirmed off."""
        groups: dict[int, list[str]] = {}
        for name in (wanted := [name for name in self.states if name in set(names)]):
            groups.setdefault(id(self._drivers[name]), []).append(name)
        threads, safe = [], set[str]()
        for group in groups.values():
            threads.append(
                thread := threading.Thread(target=self._make_safe, args=(group, safe), name="safe")
            )
            try:
                thread.start()
            except RuntimeError:  # no thread can start when memory has run out
                threads.pop().run()
                continue
            thread.join(_LASER_HEAD_START_S if "laser" in group else 0)
        for thread in threads:
            thread.join()
        return [name for name in wanted if name not in safe]

    def _make_safe(self, names: list[str], safe: set[str]) -> None:
        for name in names * _TRIES:
            if name not in safe:
                try:
                    with self.switching(name, "off"):
                        self._switch_off(name)
                    safe.add(name)
                except Exception as error:  # whatever it is, the output is reported as one that may be on
                    self.problems[name] = str(error)

    def _switch_off(self, name: str) -> None:
        driver = self._drivers[name]
        if name == "laser":
            driver.make_safe()
            return
        driver.connect()  # what a model has follows from its identity
        if name == "bias":
            driver.make_safe(bias := self._wiring.bias)
            lacking = [bias.channel] if driver.range_v(bias.channel) is None else []
        else:
            channels, most = self._wiring.channels[name], driver.limits().channels
            driver.make_safe(tuple(each for each in channels if each <= most))
            lacking = [each for each in channels if each > most]
        if lacking:
            self.miswired.add(name)
            raise UnfitError(f"it has no channel {lacking[0]}, which the bench file names")

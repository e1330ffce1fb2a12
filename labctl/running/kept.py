"""A real bench that stays on from one measurement to the next, for as long as their settings allow."""

import contextlib
from collections.abc import Iterator

from labctl.bench.load import Overrides
from labctl.running.bench import RunningBench, can_change, run_bench
from labctl.running.hands import Hands
from labctl.running.lease import Lease
from labctl.running.setup import Setup


class KeptBench(contextlib.ExitStack):
    """A simulated bench is built anew each time, so that no measurement depends on those before it."""

    def __init__(self, laser_on: bool, hands: Hands, lease: Lease | None = None) -> None:
        super().__init__()
        self._laser_on, self._hands, self._lease = laser_on, hands, lease
        self._running: RunningBench | None = None
        self._keys: Overrides = {}

    @contextlib.contextmanager
    def transmitting(self, setup: Setup, keys: Overrides) -> Iterator[RunningBench]:
        """`keys` are those in which the setups differ. After an error the outputs are safe."""
        changes = {key: value for key, value in keys.items() if self._keys.get(key) != value}
        if setup.is_simulated or not all(map(can_change, changes)):
            self.close()
        try:
            if self._running:
                self._running.change_to(setup.bench, changes)
            else:
                self.callback(setattr, self, "_running", None)
                self._running = self.enter_context(
                    run_bench(setup, self._laser_on, lease=self._lease, hands=self._hands)
                )
                self._running.transmit()
            self._keys = keys
            yield self._running
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise

"""The one running bench, under measure, send, calibrate, campaigns, the window and `open_bench`."""

import contextlib
import dataclasses
import functools
from collections.abc import Generator, Iterable, Iterator

from dsp.base import Array
from labctl.analysis.warm_up import warm_up
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import Overrides, load_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.files.header import CAUTIONS_KEY, new_header
from labctl.running.capture import Capture, CapturedFrame
from labctl.running.connection import Log
from labctl.running.framing import frame_periods, rate_cautions
from labctl.running.hands import Hands
from labctl.running.hold import Hold
from labctl.running.lease import Lease
from labctl.running.opening import open_session
from labctl.running.session import Session
from labctl.running.setup import Setup
from labctl.running.steering import Steering
from labctl.running.streaming import StreamCapture
from labctl.running.watching import current_watcher
from recordings.model import Header

# What can change with the outputs on. A limit never does.
_FREE_TABLES = ("envelope", "ranging", "link", "sim")
_FREE_SCOPE_KEYS = ("sample_rate_hz", "frame_periods", "apd_range_v", "iq_range_v", "trigger_level_v")
_BUILT_IN_SIM_KEYS = (
    "sim.seed",
    "sim.faults",
    "sim.load_ohm",
    "sim.amplifier_gain",
    "sim.ac_coupled",
    "sim.scope_memory_points",
)


def can_change(key: str) -> bool:
    table, _, name = key.partition(".")
    is_free = (table in _FREE_TABLES and bool(name)) or (table == "scope" and name in _FREE_SCOPE_KEYS)
    return is_free and not key.startswith(_BUILT_IN_SIM_KEYS)


def refuse_idle_keys(keys: Iterable[str], setup: Setup) -> None:
    if not setup.is_simulated and (idle := [key for key in keys if key.startswith("sim.")]):
        raise InputError(
            f"{idle[0]} has no effect on a bench with addresses; use a key that the instruments obey"
        )


class RunningBench:
    """It is dark until `transmit`. `steering` moves the scene of a simulated one."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.steering = Steering(session.simulated) if session.simulated else None
        self._symbols: Array | None = None
        self._capture = StreamCapture(session) if self.bench.scope.is_digitiser else Capture(session)
        self._hold: Hold | None = None
        self._is_loaded = self._are_ranges_fitted = self._has_captured = False

    @property
    def bench(self) -> Bench:
        return self.session.bench

    @property
    def is_transmitting(self) -> bool:
        return self._is_loaded

    def transmit(self, symbols: Array | None = None, holds_bias: bool = True) -> None:
        """Play these symbols, or the bench's pattern. The first call turns the outputs on."""
        session, symbols = self.session, envelope_symbols(self.bench) if symbols is None else symbols
        if self._hold is None:
            session.transmit(symbols)
            holds_bias = holds_bias and self.bench.has_modulator
            self._hold = Hold(session, session.setup.calibration if holds_bias else None, symbols)
        elif self.bench.awg.is_absent:
            raise InputError('there is no envelope to change; awg.model is "none"')
        elif playback := session.retrying(functools.partial(session.check, "awg", symbols)):
            self._is_loaded = False  # after a failure here, the last symbols are loaded again
            session.play("awg", playback)
            self._hold.follow(symbols)
        self._symbols, self._is_loaded = None if self.bench.awg.is_absent else symbols, True

    def apply(self, overrides: Overrides) -> None:
        """Change settings with the outputs on. After a refusal or a failure the old ones hold."""
        bench = load_bench(self.bench, overrides)
        refuse_idle_keys(overrides, self.session.setup)
        for key, value in overrides.items():
            if key in _FREE_TABLES:
                raise InputError(
                    f'{key} is a table; name each key in it with a dot, as in {{"envelope.nsp": 0.9}}'
                )
            is_senders = key == "scope.sample_rate_hz" and self.bench.scope.model == "stream"
            is_fixed = is_senders or not can_change(key)
            if is_fixed and load_bench(self.bench, {key: value}).as_dict() != self.bench.as_dict():
                raise InputError(
                    f"{key} cannot change while the outputs are on; open the bench again with it"
                )
        self.change_to(bench, overrides)

    def change_to(self, bench: Bench, keys: Iterable[str]) -> None:
        """`keys` are those that were set anew, all of which `can_change`."""
        session, before = self.session, self.session.setup
        frame_periods(bench, 2)
        tables = {key.partition(".")[0] for key in keys}
        session.setup = dataclasses.replace(before, bench=bench)
        try:
            if self.steering:
                self.steering.set_scene(bench)
            if "envelope" in tables:
                self.transmit()
        except BaseException:
            session.setup = before
            if self.steering:
                self.steering.set_scene(before.bench)
            raise
        if tables & {"envelope", "scope"}:
            self.refit_ranges()

    def refit_ranges(self) -> None:
        """Have the scope's ranges fitted to the signals before the next frame."""
        self._are_ranges_fitted = False

    def start_afresh(self) -> None:
        """For a measurement of its own, before which anything on the table may have been moved."""
        if self._has_captured:
            self._capture.restart()
            self.refit_ranges()
            if self._hold:
                self._load()
                self._hold.catch_up()
            if self.steering:
                self.steering.keep_in_view(restart=True)

    def warm_up(self) -> None:
        """A real digitiser would overrun while the analysis is compiled."""
        if self.bench.scope.is_digitiser and not self.session.simulated:
            warm_up(self.bench.scope.sample_type or "int16")

    def frames(
        self, periods: int, most_segments: int | None = None, block_periods: int | None = None
    ) -> Generator[CapturedFrame]:
        """Until there are `periods` in all. Between them the bias is held. The last argument is a digitiser's."""
        self._get_ready()
        if is_stream := isinstance(self._capture, StreamCapture):
            self._tick()
        while periods > 0:
            setup = self.session.setup
            for frame in self._capture.frames(periods, block_periods if is_stream else most_segments):
                yield frame
                periods -= frame.periods
                self._tick()
                self._get_ready()
                if self.session.setup is not setup:
                    break  # the framing, and what has been read ahead, are from before the change
            else:
                return

    def frame(self, periods: int) -> CapturedFrame:
        """One shot, with fewer periods if the scope's memory holds no more."""
        self._tick()
        self._get_ready()
        return self._capture.frame(periods)

    def longest_frame(self, periods: int) -> int:
        """How many of these periods one frame can hold."""
        return self._capture.longest_frame(periods)

    def header(self, sample_rate_hz: float) -> Header:
        """What a recording says of the frames that come just now."""
        setup, identities = self.session.setup, self.session.identities
        origin: dict[str, object] = {"kind": setup.source}
        if cautions := [*self.session.cautions, *rate_cautions(setup.bench, sample_rate_hz)]:
            origin[CAUTIONS_KEY] = cautions
        return new_header(
            sample_rate_hz, setup.bench, origin, self._symbols, "", identities, setup.stored_calibration
        )

    def close(self) -> None:
        if isinstance(self._capture, StreamCapture):
            self._capture.close()

    def _tick(self) -> None:
        if self._hold:
            self._load()
            self._hold.tick()

    def _load(self) -> None:
        """Also before the hold acts, which would take a missing envelope for a drift of the bias."""
        if not self._is_loaded:
            self.transmit(self._symbols)

    def _get_ready(self) -> None:
        self._has_captured = True
        self._load()
        if not self._are_ranges_fitted:
            self._capture.fit_ranges()
            self._are_ranges_fitted = True


@contextlib.contextmanager
def run_bench(
    setup: Setup,
    laser_on: bool = False,
    log: Log | None = None,
    lease: Lease | None = None,
    hands: Hands | None = None,
) -> Iterator[RunningBench]:
    with (
        open_session(setup, laser_on, log or current_watcher().log, lease, hands) as session,
        contextlib.closing(RunningBench(session)) as running,
    ):
        current_watcher().opened(running)
        yield running

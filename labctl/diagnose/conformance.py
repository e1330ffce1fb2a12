"""What every driver must do, as checks that run on its emulator or on the instrument itself."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from drivers.awg import Playback
from drivers.digitiser import Block
from drivers.errors import InstrumentError, NoTriggerError, UnfitError
from drivers.scope import ScopeSetup, Vertical
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError, LabctlError, public_errors
from labctl.paths import PathLike
from labctl.result import Result
from labctl.running.framing import digitiser_setup, scope_setup
from labctl.running.hands import Hands
from labctl.running.measurement import measure
from labctl.running.opening import open_session
from labctl.running.session import Session
from labctl.running.setup import set_up

_BLOCK_SAMPLES = 1 << 15
_Check = Callable[[Session, str], bool]


@dataclass(frozen=True)
class Check(Result):
    claim: str
    ok: bool
    problem: str | None = None


def _keeps_its_identity(session: Session, name: str) -> bool:
    """It gives the same identity on a new connection"""
    driver = session.drivers[name]
    before = driver.identity
    driver.close()
    driver.connect()
    return bool(before) and driver.identity == before


def _serves_two_threads(session: Session, name: str) -> bool:
    """Two threads can use it at once, and its error queue empties"""
    driver = session.drivers[name]
    driver.errors()
    with ThreadPoolExecutor(2) as pool:
        return not any(pool.map(lambda _: driver.errors(), range(20)))


def _loads_in_silence(session: Session, name: str) -> bool:
    """Loading leaves the output off, starting turns it on, and making it safe turns it off"""
    awg, playback = session.drivers[name], session.check(name, envelope_symbols(session.bench))
    channels, states = tuple(playback.volts if playback else ()), []
    for _ in range(2):
        for step, argument in ((awg.load, playback), (awg.start, channels), (awg.make_safe, channels)):
            session.switch(name, "on" if step == awg.start else "off", step, argument)
            states.append({awg.is_on(channel) for channel in channels})
    return states == [{False}, {True}, {False}] * 2


def _refuses_too_much(session: Session, name: str) -> bool:
    """A voltage beyond its range is refused"""
    awg = session.drivers[name]
    limits = awg.limits()
    channel = session.bench.awg.channel if name == "awg" else session.bench.sweep_channels[0]
    with contextlib.suppress(UnfitError):
        awg.load(Playback({channel: np.full(limits.min_points, limits.max_vpp)}, limits.max_rate_hz))
        return False
    return not awg.is_on(channel)


def _plays_the_volts_asked(session: Session, name: str) -> bool:
    """The emulator's output is the waveform that was asked for, to 1% of its range"""
    playback = session.check(name, envelope_symbols(session.bench))
    if playback is None or session.simulated is None:
        return False
    if name == "awg":  # behind an AC-coupled amplifier the bias would follow, and it is not on
        playback = dataclasses.replace(playback, blocked_v=0.0)
    session.play(name, playback)
    wiring = session.simulated.world.wiring
    if (cable := wiring.envelope if name == "awg" else wiring.sweep) is None:
        return False
    for channel, volts in playback.volts.items():
        played = cable.source.output(channel)
        is_timed = len(played.values) == len(volts) and np.isclose(
            played.sample_rate_hz, playback.sample_rate_hz, 1e-9
        )
        if not is_timed or np.abs(played.values / (1 + 50 / playback.load_ohm) - volts).max() > 0.01 * np.ptp(
            volts
        ):
            return False
    return True


def _scope_setup(session: Session, segments: int = 1) -> ScopeSetup:
    return scope_setup(session.bench, 4, segments, dict.fromkeys(session.bench.scope.inputs, Vertical(2.0)))


def _gives_new_records(session: Session, name: str) -> bool:
    """Each shot and each segment is a new record of the length asked for"""
    session.transmit(envelope_symbols(session.bench))
    segments = 1 if session.bench.is_free_running else min(session.scope.limits().max_segments, 3)
    setup = _scope_setup(session, segments)
    session.scope.configure(setup)
    traces = [
        each[min(each)] for _ in range(2) for each in session.scope.acquire(session.bench.scope.timeout_s)
    ]
    is_long = all(len(each.codes) + 1 >= setup.duration_s * each.sample_rate_hz for each in traces)
    is_ordered = (np.diff([each.trigger_s for each in traces[: setup.segments]]) >= setup.duration_s).all()
    return bool(
        is_long and is_ordered and len({each.codes.tobytes() for each in traces}) == 2 * setup.segments
    )


def _reports_no_trigger(session: Session, name: str) -> bool:
    """With the trigger level out of reach it gives an error, and not its last record"""
    session.scope.configure(
        dataclasses.replace(_scope_setup(session), trigger_level_v=-2.0, is_triggered=True)
    )
    with contextlib.suppress(NoTriggerError):
        session.scope.acquire(0.3)
        return False
    return True


def _blocks(session: Session, name: str, count: int) -> list[Block]:
    digitiser = session.drivers[name]
    digitiser.start(digitiser_setup(session.bench, _BLOCK_SAMPLES))
    try:
        return [digitiser.read(_BLOCK_SAMPLES) for _ in range(count)]
    finally:
        digitiser.stop()


def _counts_its_samples(session: Session, name: str) -> bool:
    """Its counter runs from zero through new blocks of every channel, and jumps only at a gap that it names"""
    session.transmit(envelope_symbols(session.bench))
    blocks = _blocks(session, name, 4)
    is_whole = all(
        each.traces.keys() == session.bench.scope.inputs.keys()
        and {len(trace.codes) for trace in each.traces.values()} == {len(each)} != {0}
        for each in blocks
    )
    is_counted = all(
        (lost := later.first_sample - each.first_sample - len(each)) == 0 or (lost > 0 and bool(later.gap))
        for each, later in itertools.pairwise(blocks)
    )
    are_new = len({each.traces[min(each.traces)].codes.tobytes() for each in blocks}) == len(blocks)
    return blocks[0].first_sample == 0 and is_whole and is_counted and are_new


def _starts_again(session: Session, name: str) -> bool:
    """After a stop it starts again from zero, with new samples"""
    (first,), (second,) = _blocks(session, name, 1), _blocks(session, name, 1)
    codes = [each.traces[min(each.traces)].codes for each in (first, second)]
    return second.first_sample == 0 and not np.array_equal(codes[0], codes[1])


def _refuses_a_missing_channel(session: Session, name: str) -> bool:
    """A channel that it lacks is refused"""
    setup = dataclasses.replace(digitiser_setup(session.bench), ranges_v={999: None}, stream_channels=4)
    with contextlib.suppress(UnfitError):
        session.drivers[name].check(setup)
        return False
    return True


def _ramps_and_ends_safe(session: Session, name: str) -> bool:
    """The bias reaches its set point, and making it safe leaves it at 0 V and off"""
    bias, setup = session.drivers[name], session.bias_setup
    volts = max(bias.allowed_v(setup), key=abs) / 10
    session.switch(name, "on", bias.start, setup, volts)
    was_on = bias.is_on(setup.channel) and abs(bias.measured_v(setup.channel) - volts) < 0.05
    session.switch(name, "off", bias.make_safe, setup)
    return bool(was_on and not bias.is_on(setup.channel) and abs(bias.voltage_v(setup.channel)) < 0.01)


def _lights_and_goes_dark(session: Session, name: str) -> bool:
    """It lights at the power asked for, and making it safe puts it out"""
    session.transmit(envelope_symbols(session.bench))
    was_on = session.drivers[name].is_on()
    session.switch(name, "off", session.drivers[name].make_safe)
    return bool(was_on and not session.drivers[name].is_on())


def _reads_watts(session: Session, name: str) -> bool:
    """It reads the light in watts"""
    session.transmit(envelope_symbols(session.bench))
    session.drivers[name].configure(session.wavelength_m)
    power_w = session.drivers[name].power_w()
    true_w = session.simulated.world.tapped_power_w() if session.simulated else power_w
    return bool(1e-9 < power_w < 1 and abs(power_w / true_w - 1) < 0.02)


def _measures_the_scene(session: Session, name: str) -> bool:
    """The simulated scene is measured to 1 mm and 0.7 dB"""
    truth = {"range_m": 4.0, "comm_snr_db": 12.0, "sensing_snr_db": 10.0, "impairments": "none"}
    result = measure(build_bench(session.bench.as_dict() | {"sim": truth}))
    if result.range_m is None or result.comm_snr_db is None or result.warnings:
        return False
    return (
        abs(result.range_m - 4) < 1e-3
        and max(abs(result.comm_snr_db - 12), abs(result.targets[0].snr_db - 10)) < 0.7
    )


_BY_ROLE: dict[str, tuple[_Check, ...]] = {
    "awg": (_loads_in_silence, _refuses_too_much, _plays_the_volts_asked),
    "scope": (_gives_new_records, _reports_no_trigger),
    "digitiser": (_counts_its_samples, _starts_again, _refuses_a_missing_channel),
    "bias_source": (_ramps_and_ends_safe,),
    "laser": (_lights_and_goes_dark,),
    "power_meter": (_reads_watts,),
}
_NEED_THE_TRUTH = (_plays_the_volts_asked, _measures_the_scene)


@public_errors()
def conform(
    name: str, bench: Bench | PathLike | None = None, *, laser_on: bool = False, manual_ready: bool = False
) -> list[Check]:
    """Check the driver of one table, such as "scope". Outputs go on as in a measurement, within the bench's limits."""
    with open_session(set_up(bench), laser_on, hands=Hands(manual_ready)) as session:
        if name not in session.drivers:
            raise InputError(
                f"the bench has no {name} with a driver; choose from {', '.join(session.drivers)}"
            )
        role = session.bench.instruments[name].driver_role
        own = (*[_serves_two_threads] * (role != "digitiser"), *_BY_ROLE[role])
        is_whole = {"awg", "sweep_awg"} <= session.drivers.keys()
        checks = (_keeps_its_identity, *own, *[_measures_the_scene] * is_whole)
        return [
            _run(check, session, name)
            for check in checks
            if session.simulated or check not in _NEED_THE_TRUTH
        ]


def _run(check: _Check, session: Session, name: str) -> Check:
    try:
        problem = None if check(session, name) else "it is not so"
    except Exception as error:  # the driver may be anybody's
        problem = str(error) if isinstance(error, InstrumentError | LabctlError) else repr(error)
    session.check_not_stopped()  # a check that was cut short says nothing of the driver
    return Check(str(check.__doc__), problem is None, problem)

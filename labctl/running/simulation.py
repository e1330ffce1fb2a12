"""Build the simulated bench that a bench file describes."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from drivers.awg import Playback
from drivers.digitisers.stream import StreamFormat
from drivers.sim import scene
from drivers.sim.bench import EMULATORS, SimulatedBench, emulator_class
from drivers.sim.device import Device
from drivers.sim.emulators.by_hand import HandRunGenerator
from drivers.sim.faults import FAULTS, Faults
from drivers.sim.world import Cable, Wiring, World
from dsp.waveform.sweep import marker, ramp
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import build_bench
from labctl.bench.playback import cable_span_v, manual_playback, sweeps_by_itself
from labctl.bench.schema import Bench
from labctl.bench.simulated import DEFAULT_COMM_SNR_DB, DEFAULT_REFERENCE_RANGE_M, DEFAULT_SENSING_SNR_DB
from labctl.errors import InputError
from labctl.running.framing import digitiser_setup

_LEAST_PEAK_V = 3.0  # an AWG that gives less gets an amplifier
_PEAK_A_V_PI = 0.55
_PATTERN_POINTS = 5e6
_NYQUIST_MARGIN = 0.8
_OWN_SWEEP_POINTS = 8192


def suited(bench: Bench) -> Bench:
    """With the settings that each simulated model needs, where the file leaves them open."""
    sweep_model = bench.sweep_awg.model
    if bench.sweep.source == "ramp" and "model" not in bench.sweep_awg.model_fields_set:
        sweep_model = "keysight-trueform"
    awg = emulator_class(bench.awg.model) if bench.awg.has_driver else None
    sweep_awg = emulator_class(sweep_model) if bench.sweep_awg.has_driver else None
    scope = emulator_class(bench.scope.model)
    suits: dict[str, object] = {"sweep_awg.model": sweep_model}
    drive_v = max(_LEAST_PEAK_V, _PEAK_A_V_PI * (bench.sim.drive_v_pi_v or bench.sim.v_pi_v or 0))
    if drive_v > _LEAST_PEAK_V:
        suits["awg.max_voltage_v"] = min(drive_v, 1000)
    sweep_v = _LEAST_PEAK_V if bench.sweep.source == "ramp" else 0
    for name, emulator, needed_v in (("awg", awg, drive_v), ("sweep_awg", sweep_awg, sweep_v)):
        if emulator and emulator.peak_v < needed_v:
            suits[f"{name}.amplifier_gain"] = float(math.ceil(needed_v / emulator.peak_v))
    if (
        awg
        and (period_points := awg.rates_hz[0] * bench.sweep.period_s) * bench.envelope.pattern_periods
        > _PATTERN_POINTS
    ):
        suits["envelope.pattern_periods"] = max(int(_PATTERN_POINTS / period_points), 1)
    if sweep_awg and bench.sweep.source == "iq" and bench.sweep.bandwidth_hz > sweep_awg.rates_hz[1]:
        suits["sweep.bandwidth_hz"] = _NYQUIST_MARGIN * sweep_awg.rates_hz[1]
    if not (scope.has_external_trigger or bench.is_free_running):
        if not (free := set(range(1, scope.channels + 1)) - bench.scope.inputs.keys()):
            raise InputError(
                f"a {bench.scope.model} has no external trigger input, and no channel is left for the marker;"
                " set scope.free_running, or free a channel"
            )
        suits["scope.trigger_channel"] = max(free)
    given: dict[str, Any] = (
        {"bias": {}, "power_meter": {}} if bench.has_modulator else {}
    ) | bench.model_dump(exclude_unset=True, exclude_none=True)
    is_open = {key: key.partition(".")[2] not in given.get(key.partition(".")[0], {}) for key in suits}
    return build_bench(given, {key: value for key, value in suits.items() if is_open[key]})


def is_emulated(identity: str) -> bool:
    """Whether one of our own emulators gives this identity. Their serial numbers are no instrument's."""
    return any(identity == getattr(emulator, "identity", None) for emulator in EMULATORS.values())


def with_addresses(bench: Bench, simulated: SimulatedBench) -> Bench:
    overrides: dict[str, object] = {
        f"{name}.resource": server.resource for name, server in simulated.servers.items()
    }
    overrides |= {f"{name}.model": table.model for name, table in bench.instruments.items()}
    if bench.scope.model == "stream":  # whichever of its channels a client reads
        overrides["scope.stream_channels"] = StreamFormat(digitiser_setup(bench)).channels
    # An emulator is on no serial port.
    overrides |= {f"{name}.terminator": "LF" for name, table in bench.instruments.items() if table.terminator}
    return build_bench(bench.model_dump(exclude_unset=True), overrides)


def true_amplifier(bench: Bench) -> tuple[float, bool]:
    """The gain behind the envelope's AWG, and whether it is AC-coupled."""
    sim, awg = bench.sim, bench.awg
    return sim.amplifier_gain or awg.amplifier_gain or 1.0, bool(
        awg.ac_coupled if sim.ac_coupled is None else sim.ac_coupled
    )


def _tuning_hz_per_v(bench: Bench) -> float:
    if sweeps_by_itself(bench):
        return bench.sweep.bandwidth_hz
    return (bench.sim.tuning_hz_per_v or bench.sweep.tuning_hz_per_v) if bench.sweep.source == "ramp" else 0.0


def scene_of(bench: Bench) -> scene.Scene:
    sim, v_pi_v = bench.sim, bench.sim.v_pi_v or bench.modulator.v_pi_v
    if sim.link:
        detectors = scene.LinkBudget(**sim.link.model_dump()).detectors(sim.range_m, bench.sweep.carrier_hz)
    else:
        detectors = scene.detectors_from_snr(
            DEFAULT_COMM_SNR_DB if sim.comm_snr_db is None else sim.comm_snr_db,
            DEFAULT_SENSING_SNR_DB if sim.sensing_snr_db is None else sim.sensing_snr_db,
            bench.envelope.max - bench.envelope.min,
            bench.symbol_rate_hz,
        )
    others = [
        scene.Reflector(each.range_m, each.velocity_mps, 10 ** (each.relative_db / 20))
        for each in sim.more_targets
    ]
    reference_m = sim.reference_range_m or bench.ranging.reference_range_m or DEFAULT_REFERENCE_RANGE_M
    return scene.Scene(
        reflectors=(scene.Reflector(sim.range_m, sim.velocity_mps), *others),
        detectors=detectors,
        carrier_hz=bench.sweep.carrier_hz,
        tuning_hz_per_v=_tuning_hz_per_v(bench),
        v_pi_v=v_pi_v,
        drive_efficiency=v_pi_v / (sim.drive_v_pi_v or v_pi_v),
        apd_delay_s=sim.apd_delay_s,
        bias_offset_v=-sim.bias_offset_v,
        cable_span_v=cable_span_v(bench) if bench.modulator.bypassed else 0.0,
        range_offset_m=sim.range_offset_m,
        reference_range_m=reference_m if bench.scope.reference_channel else 0.0,
        seed=sim.seed,
        impairments=impairments_of(bench),
    )


def impairments_of(bench: Bench) -> scene.Impairments:
    table = bench.sim.impairments
    base = scene.TYPICAL if table.base == "typical" else scene.Impairments()
    if table.base == "typical" and bench.sweep.source == "ramp":
        base = dataclasses.replace(base, sweep_nonlinearity=scene.TUNED_LASER_NONLINEARITY)
    given = table.model_dump(exclude_none=True, exclude={"base"})
    given["spurs"] = tuple(
        scene.Spur(each.frequency_hz, 10 ** (each.relative_db / 20), each.q_ratio)
        for each in table.spurs or ()
    )
    if bench.sweep.shape != "triangle" and table.sweep_up_share not in (None, 0.5):
        raise InputError(
            'sim.impairments.sweep_up_share is for a triangle; leave it out, or set sweep.shape = "triangle"'
        )
    given |= bench.sim.model_dump(exclude_none=True, include={"iq_gain_db", "iq_phase_deg"})
    return dataclasses.replace(base, **given)


def _loaded_by_hand(bench: Bench, name: str) -> HandRunGenerator:
    playback = manual_playback(bench, name, envelope_symbols(bench))
    if playback is None:  # the laser's own controller, whose volt is the whole sweep
        table, points = bench.sweep_awg, _OWN_SWEEP_POINTS
        volts = {table.channels[0]: ramp(bench.sweep.sweep(), points) / (table.amplifier_gain or 1)}
        playback = Playback(volts, points / bench.sweep.period_s, table.load_ohm, marker(points))
    return HandRunGenerator(playback)


def _devices(bench: Bench, by_hand: dict[str, HandRunGenerator]) -> tuple[World, dict[str, Device]]:
    kinds = {name: emulator_class(table.model) for name, table in bench.instruments.items()}
    devices: dict[str, Any] = {name: kinds[name]() for name in ("awg", "sweep_awg", "laser") if name in kinds}
    awg, sweep_awg, sources = bench.awg, bench.sweep_awg, devices | by_hand
    envelope = sweep = None
    if not awg.is_absent:
        envelope = Cable(
            sources["awg"], (awg.channel,), bench.sim.load_ohm or awg.load_ohm, *true_amplifier(bench)
        )
    if not sweep_awg.is_absent:
        amplifier = sweep_awg.amplifier_gain or 1, bool(sweep_awg.ac_coupled)
        sweep = Cable(sources["sweep_awg"], bench.sweep_channels, sweep_awg.load_ohm, *amplifier)
    wiring = Wiring(envelope, sweep, bench.scope.inputs, bench.scope.trigger_channel)
    if bench.bias:
        devices["bias"] = kinds["bias"](bench.bias.channel)
        wiring = dataclasses.replace(wiring, bias_v=devices["bias"].output_v)
    if bench.laser:
        nominal_w = 1e-3 * 10 ** (bench.laser.power_dbm / 10)
        wiring = dataclasses.replace(wiring, laser_power=lambda: devices["laser"].power_w() / nominal_w)
    world = World(scene_of(bench), wiring)
    devices["scope"] = kinds["scope"](world, *[digitiser_setup(bench)] * bench.scope.is_digitiser)
    if bench.power_meter:
        devices["power_meter"] = kinds["power_meter"](world)
    if bench.sim.scope_memory_points:
        devices["scope"].memory_points = bench.sim.scope_memory_points
    return world, devices


@contextlib.contextmanager
def simulate(bench: Bench) -> Iterator[SimulatedBench]:
    """Serve the emulators on loopback ports for as long as the block runs."""
    if unknown := bench.sim.faults.keys() - FAULTS.keys():
        raise InputError(f"sim.faults has no {min(unknown)}; choose from {', '.join(FAULTS)}")
    by_hand = {name: _loaded_by_hand(bench, name) for name in bench.by_hand}
    world, devices = _devices(bench, by_hand)
    with contextlib.closing(SimulatedBench(world, {}, by_hand)) as simulated:
        for number, name in enumerate(bench.instruments):
            devices[name].faults = Faults(bench.sim.faults, bench.sim.seed * 8 + number)
            simulated.serve(name, devices[name])
        yield simulated

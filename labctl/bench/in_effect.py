"""What a key that is left out comes to, so that two benches can be compared by what they do."""

from typing import Any

from dsp.theory.methods import DEFAULT_ORDER
from labctl.bench.schema import Bench
from labctl.bench.signals import DEFAULT_PRIORITY
from labctl.bench.simulated import DEFAULT_COMM_SNR_DB, DEFAULT_SENSING_SNR_DB


def implied_values(bench: Bench) -> dict[str, Any]:
    """By dotted key, for those that have a value in effect while they are not set."""
    envelope, sim, awg = bench.envelope, bench.sim, bench.awg
    values: dict[str, Any] = {
        "envelope.symbol_rate_hz": bench.symbol_rate_hz,
        "envelope.symbols_per_period": float(f"{bench.symbol_rate_hz * bench.sweep.period_s:.12g}"),
        "scope.free_running": bench.is_free_running,
        "scope.reference_channel": 0,
        "awg.amplifier_gain": 1.0,
        "sweep_awg.amplifier_gain": 1.0,
        "awg.ac_coupled": False,
        "sweep_awg.ac_coupled": False,
        "sim.v_pi_v": bench.modulator.v_pi_v,
        "sim.drive_v_pi_v": sim.v_pi_v or bench.modulator.v_pi_v,
        "sim.load_ohm": awg.load_ohm,
        "sim.ac_coupled": bool(awg.ac_coupled),
        "sim.tuning_hz_per_v": bench.sweep.tuning_hz_per_v,
    }
    if sim.link is None:
        values |= {"sim.comm_snr_db": DEFAULT_COMM_SNR_DB, "sim.sensing_snr_db": DEFAULT_SENSING_SNR_DB}
    if not envelope.is_own and envelope.threshold is None and envelope.mean is None:
        values["envelope.nsp"] = DEFAULT_PRIORITY
    if not envelope.is_own and envelope.method == "max-entropy":
        values["envelope.order"] = DEFAULT_ORDER
    return values

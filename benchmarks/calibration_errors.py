"""Calibrate 50 random simulated benches with typical impairments, and compare with what was hidden in them."""

import tempfile
from pathlib import Path

import numpy as np

import labctl
from labctl.bench.envelope import envelope_symbols
from labctl.files.calibration_file import load_calibration
from labctl.pool import Pool
from labctl.running.hold import Hold
from labctl.running.opening import open_session
from labctl.running.setup import set_up

BENCHES = 50
HIDDEN = {
    "v_pi_v": (2.5, 5.8),
    "bias_offset_v": (-2.4, 2.4),
    "iq_gain_db": (-1.5, 1.5),
    "iq_phase_deg": (-8, 8),
    "range_offset_m": (-0.5, 5),
}


def one_bench(seed: int) -> tuple[list[float], list[float], float, float]:
    """The errors, the same in stated uncertainties, the image's rejection in dB, and the worst optical level."""
    generator = np.random.default_rng(seed)
    truth = {name: float(generator.uniform(*limits)) for name, limits in HIDDEN.items()}
    keys = {f"sim.{name}": value for name, value in truth.items()} | {"sim.seed": seed}
    bench = labctl.load_bench(overrides=keys | {"sweep.source": ("iq", "ramp")[seed % 5 == 0]})
    with tempfile.TemporaryDirectory() as folder:
        found = labctl.calibrate(bench, out=Path(folder) / "cal.toml")
        calibration = load_calibration(found.path)
    errors = {name: found.values[name] - value for name, value in truth.items()}
    turn_rad = abs(np.radians(errors["iq_phase_deg"])) + 2 * np.pi * 80e6 * abs(
        found.values["iq_skew_s"] - 50e-12
    )
    image_db = -20 * np.log10(np.hypot(turn_rad, errors["iq_gain_db"] / 8.686) / 2)
    with open_session(set_up(bench, calibration)) as session:
        session.transmit(symbols := envelope_symbols(bench))
        Hold(session, calibration, symbols)
        light = session.simulated.world.beam().envelope.held(
            (np.arange(len(symbols)) + 0.5) / bench.symbol_rate_hz
        )
        level = np.abs(light - symbols).max()
    shown = [error / (truth["v_pi_v"] if name.endswith("_v") else 1) for name, error in errors.items()]
    return shown, [error / found.uncertainties[name] for name, error in errors.items()], image_db, level


def main() -> None:
    errors, scores, images_db, levels = map(np.abs, zip(*Pool().map(one_bench, range(BENCHES)), strict=True))
    for name, worst, own in zip(HIDDEN, errors.max(axis=0), scores.T, strict=True):
        unit = " of V_pi" if name.endswith("_v") else ""
        print(
            f"{name}: worst error {worst:.2g}{unit}; {np.mean(own < 2):.0%} within 2 sigma, worst {own.max():.1f}"
        )
    print(f"image at 12 m, from those errors: at least {images_db.min():.1f} dB down")
    print(f"optical levels: at most {levels.max():.2%} of full scale off")


if __name__ == "__main__":
    main()

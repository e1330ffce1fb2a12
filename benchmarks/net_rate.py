"""Send files over the simulated bench: the figures of docs/sending.md, and docs/images/net-rate.png."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import labctl
from dsp.theory.capacity import capacity
from labctl.drawing import new_figure, save_figure, series
from labctl.transfer.sending import send

PRIORITIES, SNRS_DB = (0.5, 0.9), (5, 7.5, 10, 12.5, 15, 17.5, 20)
SYMBOLS_A_POINT = 1_200_000  # the file is what capacity would carry in so many
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "net-rate.png"


def bench_at(priority: float, snr_db: float, impairments: str = "none"):
    keys = {"envelope.nsp": priority, "sim.comm_snr_db": snr_db, "sim.impairments": impairments}
    return labctl.load_bench(overrides=keys)


def capacity_bits(priority: float, snr_db: float) -> float:
    constraint = bench_at(priority, snr_db).envelope.constraint()
    return capacity(constraint, constraint.noise_deviation(snr_db)).bits


def sent(size: int, bench):
    with tempfile.TemporaryDirectory() as folder:
        payload, received = Path(folder, "payload"), Path(folder, "received")
        payload.write_bytes(np.random.default_rng(size).bytes(size))
        result = send(payload, bench, received=received)
        if not result.intact or received.read_bytes() != payload.read_bytes():
            sys.exit(result.failure)
    return result


def table() -> None:
    """At priority 0.5 and 14 dB, with the scatter of the test pattern over as many periods."""
    for impairments, size in (
        ("none", 1_000_000),
        ("typical", 1_000_000),
        ("none", 100_000),
        ("none", 10_000),
    ):
        result = sent(size, bench := bench_at(0.5, 14, impairments))
        pattern = labctl.measure(bench, periods=result.periods)
        print(
            f"{impairments}, {size:,} bytes: {result.net_rate_bits:.3f} bit,"
            f" {result.net_rate_bits / capacity_bits(0.5, 14):.1%} of capacity;"
            f" {result.frames_failed} of {result.frames_sent} frames failed; scatter {result.range_std_m * 1e6:.1f} µm,"
            f" {result.range_std_m / pattern.range_std_m:.3f} of the test pattern's",
            flush=True,
        )


def figure() -> None:
    picture, (rates, shares) = new_figure(1, 2, (9, 3.6))
    fine_db = np.linspace(SNRS_DB[0], SNRS_DB[-1], 16)
    for number, priority in enumerate(PRIORITIES):
        limits = np.array([capacity_bits(priority, snr_db) for snr_db in SNRS_DB])
        nets = [
            sent(round(limit * SYMBOLS_A_POINT / 8), bench_at(priority, snr_db)).net_rate_bits
            for snr_db, limit in zip(SNRS_DB, limits, strict=True)
        ]
        print(priority, np.round(nets, 3), np.round(nets / limits, 3), flush=True)
        style = series(number)
        curve = [capacity_bits(priority, snr_db) for snr_db in fine_db]
        rates.plot(
            fine_db, curve, "--", color=style["color"], linewidth=1, label=f"Capacity, priority {priority}"
        )
        rates.plot(SNRS_DB, nets, label=f"Net rate, priority {priority}", **style)
        shares.plot(SNRS_DB, 100 * np.array(nets) / limits, label=f"Priority {priority}", **style)
    rates.set(xlabel="Comm SNR (dB)", ylabel="Bits a symbol", ylim=(0, None), xticks=SNRS_DB)
    shares.set(xlabel="Comm SNR (dB)", ylabel="Net rate over capacity (%)", ylim=(0, 100), xticks=SNRS_DB)
    rates.legend(fontsize=9)
    shares.legend(fontsize=9, loc="lower right")
    picture.suptitle("Files that arrived intact over the simulated bench, impairments off", fontsize=10)
    PICTURE.parent.mkdir(exist_ok=True)
    save_figure(picture, PICTURE, dpi=130)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("table", "figure"):
        {"table": table, "figure": figure}[part]()

"""Ranging beside vectorised NumPy, in memory and from a file. --long adds a file of two billion samples."""

import dataclasses
import itertools
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import best_seconds, run_command
from scipy import fft

import labctl
from labctl.analysis.analyzer import Analyzer
from labctl.bench.load import build_bench
from recordings.model import Frame, Header
from recordings.writer import RecordingWriter

RAMP_SAMPLES = 1000


def simulated(folder: Path, impairments: str) -> tuple[Header, list[Frame]]:
    keys = {"sim.impairments": impairments, "envelope.nsp": 0.1}
    labctl.measure(labctl.load_bench(overrides=keys), periods=5000, out=folder / "seed.h5", force=True)
    with labctl.open_recording(folder / "seed.h5") as recording:
        return recording.header, list(recording.frames())


def repeated(frames: list[Frame], samples: float) -> Iterator[Frame]:
    for number, frame in zip(range(round(samples / len(frames[0]))), itertools.cycle(frames)):
        yield dataclasses.replace(frame, time_s=number * 8e-3)


def numpy_peaks(frame: Frame) -> np.ndarray:
    beat = (frame.channels["i"].volts() + 1j * frame.channels["q"].volts()).reshape(-1, RAMP_SAMPLES)
    return np.abs(np.fft.fft(beat / np.abs(beat), 4 * RAMP_SAMPLES)).argmax(axis=1)


def in_memory(header: Header, frames: list[Frame], baseline: float) -> str:
    beats = [
        dataclasses.replace(each, channels={role: each.channels[role] for role in "iq"}) for each in frames
    ]
    results = []

    def work() -> None:
        analyzer = Analyzer(header, build_bench(header.settings))
        for frame in repeated(beats, 2e8):
            analyzer.feed(frame)
        results.append(analyzer.result())

    seconds, result = best_seconds(work), results[-1]
    rate = result.periods * 2 * RAMP_SAMPLES / seconds
    return (
        f"{rate / 1e6:.0f} MSa/s, {rate / baseline:.1f} times NumPy; {result.lost_periods} of {result.periods}"
        f" periods lost, scatter {result.range_std_m / result.range_bound_m:.2f} of the bound"
    )


def from_file(folder: Path, header: Header, frames: list[Frame], samples: float, baseline: float) -> str:
    with RecordingWriter(path := folder / "long.h5", header, frames[0]) as writer:
        for frame in repeated(frames, samples):
            writer.append(frame)
    labctl.measure(periods=100, out=folder / "short.h5", force=True)
    start_up_s = min(run_command("analyze", folder / "short.h5")[1] for _ in range(3))
    output, seconds, megabytes = min(
        (run_command("analyze", path, "--json") for _ in range(3)), key=lambda run: run[1]
    )
    rate = json.loads(output)["periods"] * 2 * RAMP_SAMPLES / (seconds - start_up_s)
    return f"{rate / 1e6:.0f} MSa/s, {rate / baseline:.1f} times NumPy, {megabytes:.0f} MB, after {start_up_s:.1f} s"


def main() -> None:
    rows = np.ones((64, 1024), np.complex64)
    bare = rows.size * 100 / best_seconds(lambda: [fft.fft(rows) for _ in range(100)])
    with tempfile.TemporaryDirectory() as name:
        for impairments in ("none", "typical"):
            header, frames = simulated(folder := Path(name), impairments)
            baseline = len(frames[0]) / best_seconds(lambda frames=frames: numpy_peaks(frames[0]), 10)
            print(
                f"impairments {impairments}: NumPy {baseline / 1e6:.1f} MSa/s, bare FFT {bare / 1e6:.0f} MSa/s a core"
            )
            print("  in memory:", in_memory(header, frames, baseline))
            for samples in (2e8, 2e9) if "--long" in sys.argv else (2e8,):
                print(
                    f"  analyze, {samples:.0e} samples:", from_file(folder, header, frames, samples, baseline)
                )


if __name__ == "__main__":
    main()

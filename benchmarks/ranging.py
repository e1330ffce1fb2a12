"""Ranging beside vectorised NumPy, in memory and from a file. --long adds a file of two billion samples."""

import dataclasses
import itertools
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from common import in_turns, machine, run_command, seconds_of, spread

import labctl
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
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


def numpy_rate(frame: Frame) -> float:
    return 5 * len(frame) / seconds_of(lambda: [numpy_peaks(frame) for _ in range(5)])


def ranged(header: Header, frames: Iterable[Frame]) -> Analysis:
    analyzer = Analyzer(header, build_bench(header.settings))
    for frame in frames:
        analyzer.feed(frame)
    return analyzer.result()


def part(frame: Frame, first: int = 0, count: int | None = None) -> Frame:
    """Of the beat alone."""
    stop = None if count is None else first + count
    channels = {
        role: dataclasses.replace(frame.channels[role], codes=frame.channels[role].codes[first:stop])
        for role in "iq"
    }
    time_s, doubt_s = frame.time_s + first / 200e6, frame.time_doubt_s * (first == 0)
    return dataclasses.replace(frame, channels=channels, time_s=time_s, time_doubt_s=doubt_s)


def in_memory(header: Header, frames: list[Frame]) -> None:
    beats = [part(each) for each in frames]
    base, rate = in_turns(
        lambda: numpy_rate(frames[0]), lambda: 2e8 / seconds_of(lambda: ranged(header, repeated(beats, 2e8)))
    )
    result = ranged(header, beats)
    print(f"  NumPy: {spread(base / 1e6)} MSa/s")
    print(f"  in memory: {spread(rate / base)} times NumPy, {spread(rate / 1e6)} MSa/s")
    print(
        f"  {result.lost_periods} periods lost, scatter {result.range_std_m / result.range_bound_m:.2f} of the bound"
    )
    for samples in (1e7, 1e8):  # in the shorter, finding the target takes much of the time
        in_segments(header, list(repeated(beats, samples)))


def in_segments(header: Header, frames: list[Frame]) -> None:
    period = 2 * RAMP_SAMPLES
    segments = [part(each, first, period) for each in frames for first in range(0, len(each), period)]
    whole_s, cut_s = in_turns(
        lambda: seconds_of(lambda: ranged(header, frames)),
        lambda: seconds_of(lambda: ranged(header, segments)),
    )
    print(f"  {len(segments)} one-period segments: {spread(cut_s / whole_s)} times as long as whole frames")


def from_file(folder: Path, header: Header, frames: list[Frame], samples: float) -> None:
    """The call is timed in this process, which has started up already."""
    with RecordingWriter(path := folder / "long.h5", header, frames[0]) as writer:
        for frame in repeated(frames, samples):
            writer.append(frame)
    base, rate = in_turns(
        lambda: numpy_rate(frames[0]), lambda: samples / seconds_of(lambda: labctl.analyze(path))
    )
    megabytes = run_command("analyze", path)[2]
    print(
        f"  analyze, {samples:.0e} samples: {spread(rate / base)} times NumPy; the command takes {megabytes:.0f} MB"
    )


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        for impairments in ("typical", "none"):
            print(f"impairments {impairments}")
            header, frames = simulated(folder := Path(name), impairments)
            in_memory(header, frames)
            for samples in (2e8, 2e9) if "--long" in sys.argv else (2e8,):
                from_file(folder, header, frames, samples)


if __name__ == "__main__":
    main()

"""Frames that their number alone determines, and a writer of them to run as a process and maltreat."""

import itertools
import os
import sys
from pathlib import Path

import numpy as np

from recordings.model import Frame, Header, Samples, StorageError
from recordings.writer import RecordingWriter

SETTINGS = {"sweep": {"period_s": 1e-6}}


def numbered_frame(number, samples=3000):
    ramp = np.arange(samples + number % 7)
    return Frame(
        {
            "i": Samples((ramp * 7 + number).astype(np.int16), 1e-3, 0.5),
            "apd": Samples((ramp * 3 - number).astype(np.int8), 0.01),
        },
        time_s=number * 1e-3,
    )


def is_frame(frame, number, samples=3000):
    expected = numbered_frame(number, samples)
    return frame.time_s == expected.time_s and all(
        np.array_equal(frame.channels[role].volts(), expected.channels[role].volts()) for role in ("i", "apd")
    )


def open_writer(path, samples=3000, **header):
    return RecordingWriter(
        Path(path), Header(1e8, SETTINGS, {"kind": "measured"}, **header), numbered_frame(0, samples)
    )


def write(path, frames, samples=3000, **header):
    with open_writer(path, samples, **header) as writer:
        for number in range(frames):
            writer.append(numbered_frame(number, samples))


def write_for_ever(path, samples, most_bytes=None):
    """A dot on standard output reports each frame."""
    if most_bytes:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        with open_writer(path, samples) as writer:
            for number in itertools.islice(itertools.count(), 200_000):
                writer.append(numbered_frame(number, samples))
                os.write(1, b".")
    except StorageError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    write_for_ever(sys.argv[1], *map(int, sys.argv[2:]))

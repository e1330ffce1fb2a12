"""Send samples to `scope.model = "stream"`. Put the calls that read your own card in `blocks`.

    python examples/stream_sender.py 5555

As it stands, it sends the I and Q of a still target at 3 m under the default sweep, at 200 MSa/s.
"""

import contextlib
import socket
import sys
from collections.abc import Iterator

import numpy as np

PERIOD_SAMPLES, BEAT_CYCLES = 2000, 2 * 3.0 * 5e9 / 299_792_458  # in a ramp: 2 × range × width / c


def blocks() -> Iterator[np.ndarray]:
    """Each has a row for each sample and a column for each channel."""
    generator, places = np.random.default_rng(), np.arange(50 * PERIOD_SAMPLES) / PERIOD_SAMPLES % 1
    beat = np.exp(2j * np.pi * BEAT_CYCLES * (1 - np.abs(2 * places - 1)))
    while True:
        yield 8000 * np.column_stack([beat.real, beat.imag]) + generator.normal(0, 1000, (len(beat), 2))


def main() -> None:
    with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server:
        print(f"tcp://127.0.0.1:{server.getsockname()[1]}", flush=True)
        while True:
            # Start the card only once labctl has connected. If the card overruns, close: never skip samples.
            with server.accept()[0] as client, contextlib.suppress(ConnectionError):
                for block in blocks():
                    client.sendall(block.astype("<i2").tobytes())


if __name__ == "__main__":
    main()

"""Record and range three int16 channels from a socket, beside a bare copy from the same socket to a file."""

import contextlib
import json
import multiprocessing
import socket
import tempfile
from pathlib import Path

import numpy as np
from common import in_turns, machine, run_command, seconds_of, spread

import labctl

PERIOD_SAMPLES, ROW_BYTES, PERIODS = 2000, 6, 50_000
# Nothing is driven: the sender replays what the simulated bench gave under this envelope.
BENCH = {"awg.model": "manual", "sweep_awg.model": "manual", "scope.model": "stream", "envelope.nsp": 0.1}


def replayed() -> bytes:
    """With typical impairments. It is a whole number of patterns on the nominal clock, so its end meets its start."""
    keys = {"sim.impairments": {"base": "typical", "clock_offset_ppm": 0}}
    with labctl.open_bench(labctl.load_bench(overrides=BENCH | keys), manual_ready=True) as bench:
        frames = list(bench.frames(20 * bench.settings.envelope.pattern_periods))
    channels = [np.concatenate([each.channels[role].codes for each in frames]) for role in ("apd", "i", "q")]
    return np.column_stack(channels).tobytes()


def serve(server: socket.socket, data: bytes) -> None:
    while True:
        with server.accept()[0] as client, contextlib.suppress(OSError):
            while True:
                client.sendall(data)


def bare_copy(address: tuple[str, int], path: Path, count: int) -> None:
    buffer = memoryview(bytearray(1 << 20))
    with socket.create_connection(address) as source, path.open("wb", buffering=0) as file:
        while count > 0:
            count -= file.write(buffer[: source.recv_into(buffer)])


def compare(address: tuple[str, int], folder: Path) -> None:
    keys, path = BENCH | {"scope.resource": "tcp://{}:{}".format(*address)}, folder / "stream.h5"

    def copy_s(periods: int = PERIODS) -> float:
        path.unlink(missing_ok=True)
        return seconds_of(lambda: bare_copy(address, path, periods * PERIOD_SAMPLES * ROW_BYTES))

    def measure_s(periods: int = PERIODS) -> float:
        path.unlink(missing_ok=True)
        with labctl.open_bench(labctl.load_bench(overrides=keys), manual_ready=True) as bench:
            results = []
            taken_s = seconds_of(lambda: results.append(bench.measure(periods, out=path)))
        assert results[0].periods - results[0].lost_periods >= periods - 1, results[0]
        return taken_s

    bare_s, own_s, long_s = in_turns(copy_s, measure_s, lambda: measure_s(10 * PERIODS))
    samples = PERIODS * PERIOD_SAMPLES
    print(
        f"bare copy: {spread(samples / bare_s / 1e6)} MSa/s; recorded and ranged: {spread(samples / own_s / 1e6)}"
    )
    print(
        f"that is {spread(bare_s / own_s)} of its rate; ten times the length takes {spread(long_s / own_s)} as long"
    )
    for periods in (PERIODS, 10 * PERIODS):
        path.unlink()
        sets = [f"--set={key}={value}" for key, value in keys.items()]
        output, _, megabytes = run_command(
            "measure", *sets, "--periods", periods, "--out", path, "--manual-ready", "--json"
        )
        print(f"labctl measure, {json.loads(output)['periods']:,} periods ranged: {megabytes:.0f} MB")


def main() -> None:
    print(machine())
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.chdir(name),
        socket.create_server(("127.0.0.1", 0)) as server,
    ):
        multiprocessing.Process(target=serve, args=(server, replayed()), daemon=True).start()
        compare(server.getsockname(), Path(name))


if __name__ == "__main__":
    main()

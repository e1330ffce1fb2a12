"""Senders of raw samples that share no code with labctl, and a beat in closed form."""

import contextlib
import socket
import threading

import numpy as np

import labctl

C, RATE_HZ, PERIOD = 299_792_458.0, 200e6, 2000


def beat(periods, range_m=4.0, velocity_mps=0.0, start=737):
    """I and Q in volts, a row a sample, under the default sweep and from anywhere in it."""
    samples = np.arange(periods * PERIOD)
    optical_hz = 194e12 + 5e9 * (0.5 - np.abs(2 * ((samples + start) / PERIOD % 1) - 1))
    phase = 2 * np.pi * optical_hz * 2 * (range_m + velocity_mps * samples / RATE_HZ) / C
    noise = np.random.default_rng(periods).normal(0, 0.05, (len(samples), 2))
    return 0.3 * np.column_stack([np.cos(phase), np.sin(phase)]) + noise


def codes(volts):
    return np.rint(volts * 32768).astype("<i2")


@contextlib.contextmanager
def sending(send):
    """It calls `send` with the one client that it serves."""

    def serve():
        with contextlib.suppress(OSError), server.accept()[0] as client:
            send(client)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"


def listening(resource, **scope):
    keys = {"model": "stream", "resource": str(resource), "i_channel": 1, "q_channel": 2, "apd_channel": 0}
    # Too wide a sweep for a file to be written for it.
    rest = {"awg.model": "none", "sweep_awg.model": "manual", "sweep_awg.max_sample_rate_hz": 1e12}
    return labctl.load_bench(overrides=rest | {f"scope.{key}": each for key, each in (keys | scope).items()})


def complaints(result):
    return [each for each in result.warnings if "by hand" not in each]

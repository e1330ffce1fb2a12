"""The simulated bench, through its emulated scope and the driver, beside NumPy's drawing of three channels of noise."""

import numpy as np
from common import in_turns, machine, seconds_of, spread

import labctl

FRAME_SAMPLES, FRAMES = 1_000_000, 5


def noise_rate() -> float:
    generator, room = np.random.default_rng(), np.empty((3, FRAME_SAMPLES))
    return (
        FRAMES
        * FRAME_SAMPLES
        / seconds_of(lambda: [generator.standard_normal(out=room) for _ in range(FRAMES)])
    )


def compare(impairments: str) -> None:
    with labctl.open_bench(labctl.load_bench(overrides={"sim.impairments": impairments})) as bench:
        frames = bench.frames(1_000_000)
        base, rate = in_turns(
            noise_rate,
            lambda: FRAMES * FRAME_SAMPLES / seconds_of(lambda: [next(frames) for _ in range(FRAMES)]),
        )
    print(f"impairments {impairments}: {spread(rate / base)} of NumPy's rate, {spread(rate / 1e6)} MSa/s")


if __name__ == "__main__":
    print(machine())
    compare("typical")
    compare("none")

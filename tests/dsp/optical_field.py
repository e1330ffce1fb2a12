"""Beats with what real benches add, from the optical field. No code is shared with the simulator or the analysis."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

import labctl
from tests.helpers import CARRIER_HZ, PERIOD_S, RATE_HZ, SYMBOL_RATE_HZ, WIDTH_HZ, C, pam


@dataclass
class Reflector:
    """`sway` adds metres, and `gain` multiplies the field. Both are functions of time."""

    range_m: float = 5.0
    velocity_mps: float = 0.0
    db: float = 0.0
    sway: object = np.zeros_like
    gain: object = np.ones_like

    def at(self, times_s):
        return self.range_m + self.velocity_mps * times_s + self.sway(np.asarray(times_s, float))

    def speed_at(self, time_s):
        return float(self.at(time_s + 1e-8) - self.at(time_s - 1e-8)) / 2e-8


def speckle(width_hz, seed=0):
    def gain(times_s):
        step_s = 0.02 / width_hz
        knots = np.random.default_rng(seed).standard_normal((int(times_s[-1] / step_s) + 402, 2)) @ [1, 1j]
        knots = ndimage.gaussian_filter1d(knots, 1 / (2 * np.sqrt(2) * np.pi * 0.02), mode="wrap")
        return np.interp(
            times_s, np.arange(len(knots)) * step_s, knots / np.sqrt(np.mean(np.abs(knots) ** 2))
        )

    return gain


@dataclass
class Capture:
    """`tuning` is the laser's frequency from 0 to 1, and `rising` says where it goes up."""

    beat: np.ndarray
    apd: np.ndarray
    tuning: np.ndarray
    rising: np.ndarray
    symbols: np.ndarray | None = field(repr=False)

    def analyzed(self, real=False, sync=None, **keys):
        channels = {"i": self.beat.real} if real else {"iq": self.beat}
        channels |= {} if self.symbols is None else {"apd": self.apd}
        return analyzed(channels | ({} if sync is None else {"sync": sync}), self.symbols, **keys)


def analyzed(channels, symbols=None, **keys):
    """Keywords are bench keys with __ for the dot."""
    stated = {"sweep.bandwidth_hz": WIDTH_HZ, "sweep.period_s": PERIOD_S, "scope.sample_rate_hz": RATE_HZ}
    stated |= {"envelope.symbol_rate_hz": SYMBOL_RATE_HZ, "link.scored_share": 0.0}
    bench = labctl.load_bench(overrides=stated | {key.replace("__", "."): each for key, each in keys.items()})
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "capture.npz"), **channels)
        if symbols is not None:
            np.save(Path(folder, "symbols.npy"), symbols)
        pattern = None if symbols is None else Path(folder, "symbols.npy")
        return labctl.analyze(file, mapping={role: role for role in channels}, symbols=pattern, bench=bench)


def swept(
    *reflectors,
    snr_db=0.0,
    periods=100,
    has_pam=False,
    period_s=PERIOD_S,
    up_share=0.5,
    bend=0.0,
    linewidth_hz=0.0,
    power_ramp=0.0,
    feedthrough=0.0,
    spurs=(),
    hump_hz=None,
    seed=0,
):
    """It starts anywhere in the sweep. `spurs` are (hertz, dB), and the bend is half a sine along the tuning."""
    generator, symbols = np.random.default_rng(seed), pam(4, 8000) if has_pam else None
    times_s = np.arange(round(periods * period_s * RATE_HZ)) / RATE_HZ
    clock_s, grid = times_s + generator.uniform(0, 20 * period_s), np.arange((1 << 16) + 1) / (1 << 16)
    straight = np.interp(grid, [0, up_share, 1], [0, 1, 0])
    curve = straight + bend * np.sin(np.pi * straight)
    steps = (curve[1:] + curve[:-1]) / 2
    cycles = np.append(0, np.cumsum(steps - steps.mean())) * WIDTH_HZ * period_s / len(steps)

    def along(values, at_s):
        return np.interp(at_s / period_s % 1, grid, values)

    def power(at_s):
        levels = (
            1.0 if symbols is None else symbols[np.floor(at_s * SYMBOL_RATE_HZ).astype(int) % len(symbols)]
        )
        return levels * (1 + power_ramp * (2 * along(curve, at_s) - 1))

    noise = generator.standard_normal((len(times_s), 2)) @ [1, 1j] * 10 ** (-snr_db / 20) / np.sqrt(2)
    if hump_hz:
        offsets = (np.abs(fft.fftfreq(len(noise), 1 / RATE_HZ)) - hump_hz) / 1.5e6
        noise = fft.ifft(fft.fft(noise) * np.sqrt(1 + 25 * np.exp(-(offsets**2))))
    laser = np.cumsum(generator.standard_normal(len(times_s))) * np.sqrt(linewidth_hz / (2 * np.pi * RATE_HZ))
    beat = noise + feedthrough * (1 - 0.4j) * (along(curve, clock_s) - 0.5)
    for hertz, db in spurs:
        beat += 10 ** (db / 20) * (1 + 0.8j) * np.cos(2 * np.pi * (hertz * times_s + generator.random()))
    for each in reflectors:
        delay_s = 2 * each.at(times_s) / C
        turns = along(cycles, clock_s) - along(cycles, clock_s - delay_s) + CARRIER_HZ * delay_s % 1
        turns += laser - np.interp(times_s - delay_s, times_s, laser)
        field_ = 10 ** (each.db / 20) * each.gain(times_s) * np.sqrt(power(clock_s - delay_s))
        beat += field_ * np.exp(2j * np.pi * turns)
    apd = power(clock_s - (reflectors[0].range_m / C if reflectors else 0))
    apd = apd + 0.05 * generator.standard_normal(len(times_s))
    return Capture(beat, apd, along(straight, clock_s), clock_s / period_s % 1 < up_share, symbols)


def ranges_of(result):
    return [target.range_m for target in result.targets]


def reasons_near(result, range_m, within_m=0.1):
    return " ".join(each.reason for each in result.rejected if abs(each.range_m - range_m) < within_m)


def says(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)

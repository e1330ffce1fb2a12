"""Range from raw frames by a plain FFT, beside labctl's own answer. It runs on the simulated bench."""

import numpy as np

import labctl

SPEED_OF_LIGHT_MPS = 299_792_458.0


def ranges_m(frame, sweep):
    """One for each period. The Doppler shift cancels between the up ramp and the down ramp."""
    beat = frame.channels["i"].volts() + 1j * frame.channels["q"].volts()
    ramp = round(sweep.period_s / 2 * frame.sample_rate_hz)
    ramps = beat[: 2 * frame.periods * ramp].reshape(frame.periods, 2, ramp)  # a frame starts on an up ramp
    hz_per_m = 4 * sweep.bandwidth_hz / (SPEED_OF_LIGHT_MPS * sweep.period_s)
    axis_m = np.fft.fftfreq(32 * ramp, 1 / frame.sample_rate_hz) / hz_per_m
    spectra = np.abs(np.fft.fft(ramps * np.hanning(ramp), 32 * ramp))
    spectra[..., np.abs(axis_m) < 0.5] = 0  # the circulator's leakage is brighter than the target
    up_m, down_m = axis_m[spectra.argmax(axis=-1)].T
    return np.abs(up_m - down_m) / 2


settings = labctl.load_bench(overrides={"sim.range_m": 3.2, "scope.frame_periods": 20})
with labctl.open_bench(settings) as bench:
    mine_m = np.concatenate([ranges_m(frame, bench.settings.sweep) for frame in bench.frames(periods=100)])
    theirs = bench.measure(periods=100)

print(f"FFT:    {mine_m.mean():.4f} m, scatter {1000 * mine_m.std():.2f} mm")
print(f"labctl: {theirs.range_m:.4f} m, scatter {1000 * theirs.range_std_m:.2f} mm")

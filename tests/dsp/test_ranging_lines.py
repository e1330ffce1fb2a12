"""Offsets, lines of any width, lines that are no targets, and targets that are faint or masked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from dsp.ranging.detect import detect
from dsp.ranging.spectra import Spectrum, power_spectra
from tests.dsp.optical_field import Reflector, analyzed, ranges_of, reasons_near, says, speckle, swept
from tests.helpers import HZ_PER_M, C

BIN_M = C / 10e9


def ramps(samples, **keys):
    """Each row is one whole ramp of a real beat, so that a cycle in it is 3 cm."""
    return analyzed(
        {"i": samples}, sweep__shape="sawtooth", sweep__period_s=samples.shape[-1] / 200e6, **keys
    )


def noisy_laser(cycles, length, seed):
    """A tone whose frequency wanders by a tenth of itself, about a mean that is exact."""
    generator = np.random.default_rng(seed)
    wander = signal.lfilter([1], [1, -0.95], generator.standard_normal(length))
    steps = cycles / length * (1 + 0.1 * (wander - wander.mean()) / wander.std())
    return np.cos(2 * np.pi * np.cumsum(steps)) + 0.03 * generator.standard_normal(length)


@given(cycles=st.floats(6, 25), offset=st.sampled_from([0, 2048, 35000]), seed=st.integers(0, 1000))
def test_an_offset_hides_no_line_of_a_real_beat(cycles, offset, seed):
    generator, progress = np.random.default_rng(seed), np.arange(64) / 64
    rows = 80 * np.cos(2 * np.pi * (cycles * progress + generator.random())) + generator.normal(
        offset, 5, (20, 64)
    )
    assert ranges_of(ramps(np.rint(rows))) == pytest.approx([cycles * BIN_M], abs=0.12 * BIN_M)


@given(cycles=st.floats(9, 40), swell=st.floats(0, 1), phase=st.floats(0, 1))
def test_one_ramp_with_drift_a_falling_amplitude_and_a_flyback(cycles, swell, phase):
    progress = np.arange(1200) / 1200
    tuning = np.interp(progress, [0, 0.96, 1], [0, 0.96, 0])
    samples = (
        (1 - 0.5 * progress) * np.cos(2 * np.pi * (cycles * tuning + phase))
        + 4
        + swell * np.exp(-3 * progress)
    )
    result = ramps(samples + np.random.default_rng(0).normal(0, 0.01, 1200))
    assert ranges_of(result) == pytest.approx([cycles * BIN_M], abs=0.2 * BIN_M)
    assert (result.range_uncertainty_m, says(result, "no uncertainty")) == (None, True)


@pytest.mark.parametrize("seed", range(5))
def test_a_speckled_line_from_one_ramp_is_ranged_by_its_phase_and_called_wide(seed):
    result = ramps(noisy_laser(900, 10_000, seed))
    # Its highest speckle is 30 bins off, on average.
    assert ranges_of(result) == pytest.approx([900 * BIN_M], abs=12 * BIN_M)
    assert 60 * BIN_M < result.line_width_m < 300 * BIN_M


@pytest.mark.parametrize(
    ("fraction", "level", "reason"), [(3 / 8, 0.03, "3/8"), (5 / 16, 2, "5/16"), (0.3713, 0.03, "narrower")]
)
def test_where_one_real_ramp_cannot_tell_a_spur_it_says_that_it_judges(fraction, level, reason):
    result = ramps(noisy_laser(900, 10_000, 1) + level * np.cos(2 * np.pi * fraction * np.arange(10_000)))
    assert ranges_of(result) == pytest.approx([900 * BIN_M], abs=12 * BIN_M)
    assert all(words in reasons_near(result, fraction * 10_000 * BIN_M) for words in (reason, "judgement"))


def test_a_line_on_a_pedestal_of_phase_noise_is_ranged_by_its_carrier():
    result = swept(Reflector(11.0, 1.0), linewidth_hz=5e6, has_pam=True).analyzed()
    assert (ranges_of(result), result.line_width_m) == (pytest.approx([11], abs=3e-3), None)


def test_a_deep_target_is_ranged_by_its_centre():
    depths_m = np.linspace(-0.12, 0.12, 9)
    parts = [Reflector(6 + depth, 1.0, -9, gain=speckle(3e4, seed)) for seed, depth in enumerate(depths_m)]
    result = swept(*parts).analyzed()
    assert ranges_of(result) == pytest.approx([6], abs=0.025)
    assert result.line_width_m == pytest.approx(0.27, rel=0.3)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("spur_hz", [10e6, 50e6, 71.337e6])
def test_pick_up_is_listed_and_is_no_target(spur_hz, real):
    result = swept(Reflector(4.4, 1.0), spurs=[(spur_hz, 8)], periods=40).analyzed(real)
    assert ranges_of(result) == pytest.approx([4.4], abs=1e-3)
    assert "does not follow the sweep" in reasons_near(result, spur_hz / HZ_PER_M)


@pytest.mark.parametrize("interference", [{"spurs": [(10e6, 5)]}, {"hump_hz": 10e6}])
def test_with_the_beam_blocked_there_is_no_target_and_the_line_is_explained(interference):
    result = swept(periods=40, **interference).analyzed()
    assert (result.range_m, result.targets) == (None, [])
    assert "does not follow the sweep" in reasons_near(result, 1.5)
    assert says(result, "No target", "was rejected")


def test_an_echo_on_a_hump_of_noise_is_found():
    result = swept(Reflector(4.5, 0.3), snr_db=-3, hump_hz=30e6).analyzed()
    assert ranges_of(result) == pytest.approx([4.5], abs=3e-3)


def test_the_harmonics_of_a_clipped_line_are_no_targets():
    beat = swept(Reflector(1.7, 1.0), snr_db=20, periods=40).beat
    result = analyzed({"i": np.clip(beat.real, -0.3, 0.3), "q": np.clip(beat.imag, -0.3, 0.3)})
    assert ranges_of(result) == pytest.approx([1.7], abs=1e-3)
    assert "harmonic" in reasons_near(result, 5 * (1.7 + 0.194), 0.05)


def test_a_second_target_at_five_times_the_range_is_no_harmonic_where_nothing_is_clipped():
    result = swept(Reflector(1.7), Reflector(8.5, db=-14), snr_db=20, periods=40).analyzed()
    assert ranges_of(result) == pytest.approx([1.7, 8.5], abs=1e-3)


def test_an_image_is_no_target():
    beat = swept(Reflector(4.0, 3.0), snr_db=20, periods=40).beat
    result = analyzed({"iq": beat + 0.2 * beat.conj()})
    assert ranges_of(result) == pytest.approx([4], abs=1e-3)
    assert "image" in reasons_near(result, 4.58)


@pytest.mark.parametrize(("snr_db", "periods"), [(-28, 200), (-33, 400), (-38, 700)])
def test_a_target_that_no_single_period_shows_is_ranged(snr_db, periods):
    result = swept(Reflector(7.0, -1.0), snr_db=snr_db, periods=periods).analyzed()
    assert (ranges_of(result), result.velocity_mps) == (
        pytest.approx([7], abs=0.01),
        pytest.approx(-1, abs=0.05),
    )
    assert abs(result.range_m - 7) < 4 * result.range_uncertainty_m < 0.03
    assert says(result, "only in dwells")


@pytest.mark.parametrize(("leakage_db", "has_pam"), [(40, True), (55, True), (55, False)])
@pytest.mark.slow
def test_leakage_is_cancelled_with_its_sidebands(leakage_db, has_pam):
    result = swept(
        Reflector(6.0, 2.0), Reflector(0.04, db=leakage_db), has_pam=has_pam, periods=60
    ).analyzed()
    assert (ranges_of(result), result.velocity_mps) == (
        pytest.approx([6], abs=1e-3),
        pytest.approx(2, abs=0.02),
    )
    assert result.range_std_m < 3 * result.range_bound_m


@pytest.mark.slow
def test_feedthrough_of_the_sweep_moves_no_range():
    result = swept(Reflector(2.0, 1.0), feedthrough=60, power_ramp=0.3, snr_db=10).analyzed()
    assert ranges_of(result) == pytest.approx([2], abs=2e-4)


@pytest.mark.parametrize("width_bins", [10, 40, 120])
def test_a_broad_line_is_detected_whole(width_bins):
    generator, offsets = np.random.default_rng(width_bins), np.fft.fftfreq(2000) - 0.2
    shape = np.sqrt(1 + 20 * np.exp(-4 * np.log(2) * (offsets * 2000 / width_bins) ** 2))
    rows = np.fft.ifft(np.fft.fft(generator.standard_normal((16, 2000, 2)) @ [1, 1j]) * shape)
    spectrum = Spectrum.of(power_spectra(rows, 2), 2000, False)
    (line,) = detect(spectrum, 1e-6)
    assert line.frequency == pytest.approx(0.2, abs=0.15 * width_bins / 2000)
    assert spectrum.width(line.frequency, line.spread) * 2000 == pytest.approx(width_bins, rel=0.35)


@pytest.mark.parametrize("samples", [np.zeros(20_000), np.zeros(4000), np.full(20_000, 2048, np.uint16)])
@pytest.mark.filterwarnings("error")
def test_a_flat_channel_has_no_target(samples):
    result = analyzed({"i": samples})
    assert (result.targets, says(result, "No target")) == ([], True)


def test_a_target_is_found_after_digital_silence():
    beat = swept(Reflector(5.0), snr_db=5).beat
    beat[:100_000] = 0
    assert analyzed({"iq": beat}).range_m == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-15, 1e20])
@pytest.mark.filterwarnings("error")
def test_the_unit_of_the_samples_does_not_matter(unit):
    beat = swept(Reflector(5.0), snr_db=5, periods=20).beat
    assert analyzed({"iq": beat * unit}).range_m == pytest.approx(analyzed({"iq": beat}).range_m, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_curved_drift_does_not_join_a_noisy_line_of_one_real_ramp(seed):
    generator, progress = np.random.default_rng(seed), np.arange(2000) / 2000
    cycles, laser = generator.uniform(25, 150), np.cumsum(generator.normal(0, 0.12, 2040))
    beat = np.cos(2 * np.pi * cycles * progress + laser[40:] - laser[:-40]) + generator.normal(0, 0.1, 2000)
    result = analyzed({"i": beat + 12 + 8 * progress - 3 * progress**2}, sweep__shape="sawtooth")
    assert result.range_m == pytest.approx(cycles * C / 1e10, abs=0.03)

"""The effects that are off in a typical bench, each against its closed form on the scope's samples."""

import numpy as np
import pytest
from scipy import signal, stats

import labctl
from drivers.sim.disturbances import irradiance, speckle
from drivers.sim.scene import TYPICAL, Impairments
from labctl.running import measurement
from labctl.running.simulation import scene_of
from tests.helpers import CARRIER_HZ, PERIOD_S, RATE_HZ, WIDTH_HZ, C, bench

EXAMPLES = {
    "spurs": [{"frequency_hz": 10e6}],
    "flicker_corner_hz": 1e6,
    "intensity_noise_ratio": 30,
    "speckle_hz": 2e3,
    "sweep_up_share": 0.4,
    "vibration_m": 1e-6,
    "power_ramp": 0.3,
    "scintillation_index": 0.2,
    "apd_bandwidth_hz": 15e6,
}


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Times, I + jQ and the APD's volts, a frame a row. Noise is 100 dB down, unless it is set."""
    monkeypatch.setattr(measurement.Analyzer, "feed", lambda self, frame: None)

    def run(effects, periods=20, **keys):
        keys = {
            "sensing_snr_db": 100,
            "comm_snr_db": 60,
            "scope__iq_range_v": 1.6,
            "envelope__min": 0.9,
        } | keys
        labctl.measure(bench(impairments=effects, **keys), periods=periods, out=tmp_path / "r.h5", force=True)
        with labctl.open_recording(tmp_path / "r.h5") as recording:
            frames = list(recording.frames())
        i, q, apd = (np.array([each.channels[role].volts() for each in frames]) for role in ("i", "q", "apd"))
        times_s = np.array([each.time_s + np.arange(len(each)) / RATE_HZ for each in frames])
        return times_s, i + 1j * q, apd

    return run


def is_clear_of_turns(times_s, up_share=0.5):
    progress = times_s / PERIOD_S % 1
    return np.min([np.abs(progress - turn) for turn in (0, up_share, 1)], axis=0) > 0.02


@pytest.mark.parametrize("base", ["none", "typical"])
def test_they_are_off_unless_they_are_set(base):
    impairments = scene_of(bench(impairments=base)).impairments
    assert impairments == (TYPICAL if base == "typical" else Impairments())
    assert [getattr(impairments, key) for key in EXAMPLES] == [(), 0, 0, 0, 0.5, 0, 0, 0, 0]


def test_a_spur_is_one_real_tone_in_both_cables_and_runs_on_between_frames(record):
    spur = {"frequency_hz": 10.01234e6, "relative_db": 6, "q_ratio": 0.6}
    times_s, beat, _ = record({"spurs": [spur]}, scope__frame_periods=10)
    added = (beat - record({}, scope__frame_periods=10)[1]).ravel()
    phases_rad = 2 * np.pi * spur["frequency_hz"] * times_s.ravel()
    phasor = 2 * np.mean(added.real * np.exp(-1j * phases_rad))
    assert abs(phasor) == pytest.approx(0.1 * 10 ** (6 / 20), rel=1e-3)
    np.testing.assert_allclose(added, (1 + 0.6j) * (phasor * np.exp(1j * phases_rad)).real, atol=3e-4)


@pytest.mark.parametrize(
    ("effects", "expected"),
    [
        ({"flicker_corner_hz": 20e6}, lambda hertz: 1 + 20e6 / hertz),
        (
            {"intensity_noise_ratio": 30, "intensity_noise_hz": 40e6, "intensity_noise_width_hz": 8e6},
            lambda hertz: 1 + 30 / (1 + ((hertz - 40e6) / 4e6) ** 2),
        ),
    ],
    ids=["flicker", "hump"],
)
def test_coloured_noise_has_its_spectrum(record, effects, expected):
    beat = record(effects, periods=200, sensing_snr_db=-80)[1][0]
    frequencies_hz, density = signal.welch(beat, RATE_HZ, nperseg=400, return_onesided=False, detrend=False)
    kept = np.abs(frequencies_hz) > 2e6
    ratio = density[kept] / (0.1**2 / RATE_HZ * expected(np.abs(frequencies_hz[kept])))
    np.testing.assert_allclose(ratio, 1, atol=0.12)
    assert ratio.mean() == pytest.approx(1, abs=0.01)


def test_speckle_fades_as_rayleigh_and_decorrelates_as_a_gaussian(record):
    gain = (record({"speckle_hz": 3e5}, periods=200)[1] / record({}, periods=200)[1])[0]
    power = np.abs(gain) ** 2
    assert power.mean() == pytest.approx(1, abs=0.05)
    assert [np.mean(power < level) for level in (0.1, 1, 2)] == pytest.approx(
        1 - np.exp([-0.1, -1, -2]), abs=0.03
    )
    for lag in (50, 100, 200):
        expected = np.exp(-2 * (np.pi * 3e5 * lag / RATE_HZ) ** 2)
        assert np.mean(gain[lag:] * gain[:-lag].conj()) == pytest.approx(expected, abs=0.05)


def test_speckle_depends_on_the_time_and_the_target_and_not_on_the_record():
    scene, times_s = scene_of(bench(impairments={"speckle_hz": 1e5})), np.arange(200_000) * 5e-8
    first, second = (speckle(scene, number, times_s) for number in (0, 1))
    np.testing.assert_allclose(speckle(scene, 0, times_s[777:2000]), first[777:2000])
    assert abs(np.mean(first * second.conj())) < 0.1


@pytest.mark.parametrize("source", ["iq", "ramp"])
def test_an_uneven_triangle_has_two_slopes_and_turns_early(record, source):
    times_s, beat, _ = (each[0] for each in record({"sweep_up_share": 0.4}, sweep__source=source))
    beats_hz = np.angle(beat[1:] * beat[:-1].conj()) * RATE_HZ / (2 * np.pi)
    is_up, is_clear = times_s[1:] / PERIOD_S % 1 < 0.4, is_clear_of_turns(times_s[1:], 0.4)
    for ramp, share in ((is_up, 0.4), (~is_up, -0.6)):
        expected_hz = WIDTH_HZ / (share * PERIOD_S) * 2 * 5 / C
        assert beats_hz[ramp & is_clear].mean() == pytest.approx(expected_hz, rel=1e-3)
        np.testing.assert_allclose(beats_hz[ramp & is_clear], expected_hz, rtol=0.1)


def test_a_sawtooth_cannot_be_uneven(cli):
    outcome = cli("measure", "--out", "r.h5", sweep__shape="sawtooth", sim__impairments__sweep_up_share=0.4)
    assert outcome.refused(2, "is for a triangle")


def test_vibration_turns_the_phase_by_the_path_in_wavelengths(record):
    times_s, beat, _ = record({"vibration_m": 2e-6, "vibration_hz": 7e3}, scope__frame_periods=10)
    expected_rad = 4 * np.pi * CARRIER_HZ / C * 2e-6 * np.sin(2 * np.pi * 7e3 * times_s)
    turned = beat / record({}, scope__frame_periods=10)[1]
    np.testing.assert_allclose(turned, np.exp(1j * expected_rad), atol=0.01)


@pytest.mark.parametrize("up_share", [0.5, 0.4])
def test_the_power_follows_the_sweep_in_the_beat_and_at_the_apd(record, up_share):
    keys = {"range_m": 0.5, "scope__apd_range_v": 0.8}
    times_s, beat, apd = record({"power_ramp": 0.3, "sweep_up_share": up_share}, **keys)
    _, flat_beat, flat_apd = record({"sweep_up_share": up_share}, **keys)
    expected = 1 + 0.3 * signal.sawtooth(2 * np.pi * times_s / PERIOD_S, up_share)
    np.testing.assert_allclose(beat / flat_beat, expected, atol=0.01)
    np.testing.assert_allclose(apd / flat_apd, expected, atol=0.01)


def test_all_of_them_together_are_fixed_by_the_seed(record):
    effects = {"base": "typical"} | EXAMPLES
    first, again, other = (record(effects, periods=4, seed=seed)[1] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("law", ["log-normal", "gamma-gamma"])
def test_turbulence_has_its_law_and_its_index(law):
    scene = scene_of(bench(impairments={"scintillation_index": 0.6, "turbulence": law}))
    gains = irradiance(scene, np.arange(20_000) * 0.0137)
    if law == "log-normal":
        expected = stats.lognorm(np.sqrt(np.log(1.6)), scale=1.6**-0.5).rvs(200_000, random_state=0)
    else:
        shape = max(np.roots([0.6, -2, -1]))  # the index is 1/a + 1/b + 1/ab
        expected = np.random.default_rng(0).gamma(shape, 1 / shape, (2, 200_000)).prod(axis=0)
    assert gains.mean() == pytest.approx(1, abs=0.02)
    assert gains.var() == pytest.approx(0.6, rel=0.08)
    assert stats.ks_2samp(gains, expected).statistic < 0.012


def test_the_apd_s_power_and_the_echo_s_field_fade_together(record):
    keys = {"scope__apd_range_v": 1.6}
    (_, still, clear), (_, echo, faded) = (
        record(effects, **keys) for effects in ({}, {"scintillation_index": 0.1, "turbulence_hz": 2e4})
    )
    is_lit = np.abs(still) > 0.05
    assert (faded / clear).std() > 0.1
    assert np.median(np.abs(np.abs(echo[is_lit] / still[is_lit]) - (faded / clear)[is_lit])) < 0.01


def test_the_band_limit_is_a_bessel_filter(record):
    keys = {"envelope__min": 0.1, "envelope__pattern_periods": 20}
    wide, narrow = (record(effects, **keys)[2].ravel() for effects in ({}, {"apd_bandwidth_hz": 15e6}))
    (hertz, before), (_, after) = (signal.welch(each, RATE_HZ, nperseg=200) for each in (wide, narrow))
    expected = signal.freqs(*signal.bessel(4, 15e6, analog=True, norm="mag"), hertz[2:25])[1]
    assert np.sqrt(after / before)[2:25] == pytest.approx(np.abs(expected), abs=0.025)

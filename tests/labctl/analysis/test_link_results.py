"""What a user sees of the link: capacity and advice, outage, patterns by name, and the hard scenes."""

import importlib.util
import re

import numpy as np
import pytest
from scipy import signal

import labctl
from labctl.analysis.overview_figure import overview_figure
from labctl.bench.playback import envelope_volts
from tests.dsp.optical_field import analyzed, says
from tests.dsp.test_link_channels import SYMBOLS, log_normal, noisy, pam4_bits, pulses
from tests.helpers import bench, simulate


def test_the_default_envelope_is_told_what_it_leaves_and_the_advice_recovers_it():
    result = simulate(impairments="none")
    assert result.capacity_bits == pytest.approx(2.894, abs=0.03)
    assert result.warnings == []
    assert result.rate_advice[:-1] in str(result)
    snr_db = float(re.search(r"snr_db = ([\d.]+\d)", result.rate_advice)[1])
    better = simulate(impairments="none", envelope__method="optimal", envelope__snr_db=snr_db)
    assert better.rate_bits > result.capacity_bits - 0.06 > result.rate_bits + 1
    assert better.rate_advice is None


def test_the_capacity_beside_other_people_s_bits_is_that_of_their_span():
    bits = np.random.default_rng(0).integers(0, 2, 5000).astype(float)
    result = analyzed({"apd": noisy(pulses(bits, 50_000), 0.4)}, bits)
    # At this SNR two levels are the best input, so they reach it.
    assert result.capacity_bits == pytest.approx(result.rate_bits, abs=0.015)
    assert result.rate_advice is None


def test_the_outage_share_is_that_of_the_time_below_the_rate_asked_for():
    gain = log_normal(100_000, 0.4, 4000)
    result = analyzed({"apd": noisy(gain * pulses(), 0.1)}, SYMBOLS, link__outage_rate_bits=1.4)
    assert result.outage_share == pytest.approx(np.mean(pam4_bits(0.1 / gain) < 1.38), abs=0.04)
    assert 0.15 < result.outage_share < 0.85
    assert np.average(result.rate_track.rate_bits, weights=result.rate_track.symbols) == pytest.approx(
        result.rate_bits, abs=2e-3
    )
    assert result.rate_track.time_s[-1] == pytest.approx(2e-3, rel=0.01)
    assert "Rate against time" in [panel.get_title() for panel in result.plot().axes]


def test_a_blocked_beam_is_an_outage_with_a_warning():
    light = pulses()
    light[100_000:200_000] = 0
    result = analyzed({"apd": noisy(light, 0.06)}, SYMBOLS)
    assert result.outage_share == pytest.approx(0.25, abs=0.015)
    assert says(result, "all but vanished")


@pytest.mark.parametrize(("name", "count"), [("prbs7", 127), ("PRBS15", 32_767), ("prbs15", 20_000)])
def test_a_prbs_is_given_by_name_and_kept_in_the_recording(name, count, tmp_path, cli):
    sent = signal.max_len_seq(int(name[4:]))[0][:count].astype(float)
    np.save(tmp_path / "apd.npy", noisy(pulses(sent), 0.25))
    assert cli("import", "apd.npy", "--map", "apd=1", "--symbols", name, "--out", "a.h5").status == 0
    result = labctl.analyze(tmp_path / "a.h5")
    assert result.rate_bits == pytest.approx(0.913, abs=0.01)
    assert result.symbols_scored > 99_000
    assert says(result, "starts again every 20,000") == (count == 20_000)


def test_an_unknown_prbs_is_refused_with_the_known_ones():
    with pytest.raises(labctl.InputError, match="prbs7, prbs9"):
        labctl.analyze({"apd": np.zeros(1000)}, symbols="prbs31")


@pytest.mark.slow
def test_prbs23_cut_to_a_memory_is_found():
    sent = signal.max_len_seq(23)[0][:32_768].astype(float)
    result = labctl.analyze({"apd": noisy(pulses(sent, start=9000.0), 0.25)}, symbols="prbs23")
    assert result.rate_bits == pytest.approx(0.913, abs=0.01)


@pytest.mark.parametrize(
    "effects",
    [
        {"scintillation_index": 0.05},
        pytest.param({"base": "none", "scintillation_index": 0.1}, marks=pytest.mark.slow),
    ],
)
def test_a_file_gets_through_weak_fading(effects, tmp_path):
    payload = np.random.default_rng(0).bytes(40_000)
    (tmp_path / "sent").write_bytes(payload)
    settings = bench(impairments={"base": "typical", **effects}, scope__frame_periods=250)
    result = labctl.send(tmp_path / "sent", settings, received=tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == payload
    assert result.net_rate_bits > 1


@pytest.mark.slow
def test_the_hard_link_scenes_are_right(captures):
    spec = importlib.util.spec_from_file_location("scenes", captures.parent / "scenes.py")
    spec.loader.exec_module(scenes := importlib.util.module_from_spec(spec))
    for name in scenes.LINK:
        for seed in range(5):
            result = scenes.analyzed(scene := scenes.scene(name, seed))
            assert scenes.fault(scene, result) is None, (name, seed)
            # A reflection that lies between two symbols brings energy that the scene's ceiling leaves out.
            if result.rate_bits is not None and name != "reflection_near":
                assert result.rate_interval_bits[0] < scene.truth["rate_bits"] + 0.002, (name, seed)


def test_the_overview_draws_the_drive_that_was_played(tmp_path):
    result = labctl.measure(settings := bench(modulator__extinction_db=12), periods=5, out=tmp_path / "a.h5")
    with labctl.open_recording(tmp_path / "a.h5") as recording:
        drawn_v = overview_figure(recording, result).axes[0].patches[0].get_data().values
        assert drawn_v == pytest.approx(envelope_volts(settings, recording.header.symbols[:60]), abs=1e-3)

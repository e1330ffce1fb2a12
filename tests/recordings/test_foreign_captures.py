"""Real scopes' files. The expected values come with the captures."""

import shutil

import numpy as np
import pytest
import sigmf
from RigolWFM.wfm import Wfm

import labctl
from recordings.foreign.detect import read_foreign

# Channels, segments, samples in each, interval, start, first, least and greatest.
# fmt: off
EXPECTED = {
    "lecroy_single.trc": (1, 1, 100002, 1e-07, -0.00100007, 0.329983, 0.322763, 0.331165),
    "lecroy_pulse.trc": (1, 1, 502, 1e-09, -1.20745e-07, -0.023959, -1.33591, 2.50394),
    "lecroy_sequence.trc": (1, 20, 502, 1e-09, -3.64579e-07, 0.00803968, -1.4319, 2.56794),
    "tek_16bit.isf": (1, 1, 10000, 4e-07, -0.002, -0.02, -0.08, 2.56),
    "tek_16bit_twin.csv": (1, 1, 10000, 4e-07, -0.002, -0.02, -0.08, 2.56),
    "tek_8bit.isf": (1, 1, 10000, 1e-06, -0.006, 0.002, -0.008, 0.006),
    "tek_single.wfm": (1, 1, 1000, 2e-11, -4.18e-09, 1.21923, 1.18544, 1.62593),
    "tek_fastframe.wfm": (1, 5, 1000, 3.2e-10, -1.6e-07, 0.0929, -0.0303, 3.36678),
    "tek_mso64.wfm": (1, 1, 50000, 4e-11, -1e-06, -0.148, -0.152, 0.144),
    "tek_mso64.csv": (1, 1, 50000, 4e-11, -9.99966e-07, -0.148, -0.152, 0.144),
    "tek_mso64.mat": (1, 1, 50000, 4e-11, -9.99966e-07, -0.148, -0.152, 0.144),
    "keysight_dsox1102g_1ch.bin": (1, 1, 2000, 5e-07, -0.000500063, 1.84925, -2.09045, 1.92965),
    "keysight_dsox1102g_2ch.bin": (2, 1, 4000, 5e-10, -1e-06, 0.180904, -2.87437, 2.75377),
    "keysight_dsox1102g_digital.bin": (2, 1, 20000, 1e-09, -1e-05, -2.76382, -15.2261, 12.5126),
    "keysight_2ch.csv": (2, 1, 1999, 1e-06, -0.000202, 0.139962, 0.108304, 0.273631),
    "rigol_mso5000_4ch.bin": (4, 1, 1000, 5e-06, -0.0025, 0.69755, 0, 3.25523),
    "rigol_dho824_2ch.bin": (2, 1, 10000, 4e-07, -0.002, 0.10866, -0.0011, 0.302907),
    "rigol_dho824_2ch.wfm": (2, 1, 10000, 4e-07, -0.002, 0.108661, -0.00109855, 0.302908),
    "rigol_ds1054z_4ch.csv": (4, 1, 1200, 5e-10, -3e-07, 3.28, 2, 4.08),
    "rigol_ds1102e_2ch.csv": (2, 1, 600, 2e-06, -0.0006, -1.28, -1.36, 4.48),
    "rigol_ds1102e_2ch.wfm": (2, 1, 8192, 4e-07, -0.0016384, 4.32, -1.36, 4.48),
    "rs_3ch.csv": (3, 1, 10000, 0.00012, -0.6, 5.41652, 4.55715, 10.3189),
    "rs_rtp_2ch.Wfm.csv": (2, 1, 4000, 2.5e-11, -5.24e-08, -0.000286438, -0.0598838, 0.00194306),
    "rs_rtp_2ch.bin": (2, 1, 4000, 2.5e-11, -5.24e-08, -0.000286438, -0.0598838, 0.00194306),
}
# fmt: on


def volts(channel):
    return np.array([each[:] for each in channel.segments]) * channel.scale_v + channel.offset_v


@pytest.mark.parametrize("name", EXPECTED)
def test_each_capture_gives_its_documented_values(cli, captures, name):
    channels, segments, samples, interval_s, start_s, first_v, low_v, high_v = EXPECTED[name]
    source = captures / "scope" / name
    if not name.startswith("rs_rtp_2ch.bin"):  # one of a pair
        source = shutil.copy(source, "no_extension")
    found = cli("info", source, "--json").json
    first = found["channels"][0]
    assert (len(found["channels"]), first["segments"], first["samples"]) == (
        channels,
        segments,
        segments * samples,
    )
    assert 1 / first["sample_rate_hz"] == pytest.approx(interval_s, rel=1e-9, abs=0)
    assert [first["start_s"], first["min_v"], first["max_v"]] == pytest.approx(
        [start_s, low_v, high_v], rel=5e-6
    )
    assert found["warnings"] == []
    imported = cli("import", source, "--map", "apd=1", "--out", "r.h5", "--json").json["channels"][0]
    assert imported["segments"] == segments
    with labctl.open_recording("r.h5") as recording:
        assert recording.frame(0).channels["apd"].volts()[0] == pytest.approx(first_v, rel=5e-6)


@pytest.mark.parametrize(
    ("one", "other", "tolerance_v"),
    [
        ("tek_16bit.isf", "tek_16bit_twin.csv", 1e-12),
        ("tek_mso64.wfm", "tek_mso64.csv", 1e-12),
        ("tek_mso64.wfm", "tek_mso64.mat", 1e-12),
        ("rigol_dho824_2ch.bin", "rigol_dho824_2ch.wfm", 2e-6),
        ("rs_rtp_2ch.Wfm.bin", "rs_rtp_2ch.Wfm.csv", 1e-7),
    ],
)
def test_two_files_of_one_record_agree_in_every_sample(captures, one, other, tolerance_v):
    first, second = (
        [volts(each) for each in read_foreign(captures / "scope" / name)[1]] for name in (one, other)
    )
    np.testing.assert_allclose(first, second, atol=tolerance_v, rtol=0)


def test_fastframe_frames_line_up_on_their_triggers(captures):
    (channel,) = read_foreign(captures / "scope" / "tek_fastframe.wfm")[1]
    assert (volts(channel) > 1.6).argmax(axis=1).tolist() == [500] * 5
    assert np.diff(channel.segment_times_s) == pytest.approx(4e-7, rel=0.05)


def test_a_lecroy_sequence_agrees_with_other_readers(captures):
    path = captures / "scope" / "lecroy_sequence.trc"
    (channel,), (peer,) = read_foreign(path)[1], Wfm.from_file(str(path)).channels
    np.testing.assert_allclose(volts(channel).ravel(), peer.volts, atol=1e-6)
    # Trigger time plus offset, as lecroyscope 1.0 gives them.
    assert channel.segment_times_s[1::18] == pytest.approx(
        [0.007458033420632149, 0.19549756442063213], abs=1e-15
    )


@pytest.mark.parametrize("ending", ["meta", "data"])
def test_sigmf_agrees_with_the_sigmf_package(captures, ending):
    (channel,) = read_foreign(captures / "scope" / f"sdr_nbiot.sigmf-{ending}")[1]
    peer = sigmf.fromfile(captures / "scope" / "sdr_nbiot.sigmf-meta")
    assert (channel.sample_rate_hz, volts(channel)[0, 0]) == (640e3, -5 - 1j)
    np.testing.assert_array_equal(volts(channel)[0], peer.read_samples() * 32768)

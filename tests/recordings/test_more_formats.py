"""Siglent's .bin, MATLAB's level 4, TDMS and compressed text, against the libraries that also know them."""

import bz2
import gc
import gzip
import io
import lzma
import struct
import sys
import warnings
import zipfile
from pathlib import Path

import nptdms
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from RigolWFM import siglent as peer
from scipy.io import savemat

import labctl
from recordings.foreign.table import loading, rows
from tests.recordings.test_foreign_formats import EDITS, mutated, peak_bytes_of_info

CODES = np.random.default_rng(2).integers(20, 230, (2, 50))
WAVE = CODES / 100


def siglent(version, offset_v=0.0, probe=1.0, bits=8):
    """Inputs 1 and 3 at 200 mV a division and 500 MSa/s. The versions are those of Siglent's description."""
    size = 40 if version >= 2 else 16
    start = {0.1: 35424, 0.2: 37676, 4: 4096}.get(version, 2048)
    head, shift = bytearray(start), 4 * (version == 4)

    def setting(at, value, magnitude):
        struct.pack_into("<dI", head, at, value, magnitude)
        if size == 40:
            struct.pack_into("<7I", head, at + 12, 0, 1, 1, 0, 1, 0, 1)

    for n in (0, 2):
        on, division, offset = {
            0.1: (68 + 124 * n, 144 + 124 * n, 160 + 124 * n),
            0.2: (68 + 164 * n, 180 + 164 * n, 196 + 164 * n),
            1: (4 * n, 16 + 16 * n, 80 + 16 * n),
        }.get(version, (4 + shift + 4 * n, 20 + shift + 40 * n, 180 + shift + 40 * n))
        head[on] = 1
        setting(division, 200, 7)
        setting(offset, offset_v * 1e6, 6)
    time = {0.1: 2692, 0.2: 3512, 1: 212}.get(version, 408 + shift)
    setting(time, 10, 5)
    struct.pack_into("<I", head, time + 2 * size, CODES.shape[1])
    setting(time + 2 * size + 4, 500, 10)
    if version >= 2:
        head[0] = version
        struct.pack_into("<4dB", head, 576 + shift, *[probe] * 4, bits == 16)
    if version >= 3:
        struct.pack_into("<5I", head, 616 + shift, 10, *[30 << (bits - 8)] * 4)
    if version == 4:
        struct.pack_into("<I", head, 4, start)
    return bytes(head) + (CODES << (bits - 8)).astype(f"<u{bits // 8}").tobytes()


@pytest.mark.parametrize(
    "content",
    [*(siglent(version) for version in (0.1, 0.2, 1, 2, 3)), siglent(3, bits=16), siglent(4, 0.3, 10, 16)],
    ids=["0.1", "0.2", "1", "2", "3", "3 wide", "4"],
)
def test_siglent_agrees_with_rigolwfm(tmp_path, content):
    (path := tmp_path / "SDS00001.bin").write_bytes(content)
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        expected = peer.from_file(str(path)).header
        gc.collect()  # the peer leaves its file open
    found = labctl.read(path)
    assert list(found) == ["CH1", "CH3"]
    np.testing.assert_allclose([each.volts for each in found.values()], expected.channel_data[::2], atol=1e-6)
    first = labctl.info(path).channels[0]
    assert (first.sample_rate_hz, first.start_s) == pytest.approx((5e8, expected.x_origin), rel=1e-9, abs=0)


@pytest.mark.parametrize(("version", "bits"), [(1, 8), (2, 8), (2, 16)])
def test_siglents_offset_is_subtracted(tmp_path, version, bits):
    (tmp_path / "a").write_bytes(siglent(version, 0.3, bits=bits))
    np.testing.assert_allclose(
        labctl.read(tmp_path / "a")["CH3"].volts, (CODES[1] - 128) * 0.2 / 25 - 0.3, atol=1e-12
    )


def level_4(**arrays):
    savemat(content := io.BytesIO(), arrays, format="4")
    return content.getvalue()


PICOSCOPE = level_4(
    Tstart=-1e-6, Tinterval=np.float32(8e-9), A=np.append(WAVE[0], np.inf).astype("f4"), Length=51
)


def test_level_4_gives_what_scipy_wrote(tmp_path):
    (tmp_path / "a").write_bytes(
        level_4(z=WAVE[0] + 1j * WAVE[1], title="text", m=CODES.astype("i2"), fs=1e6)
    )
    found = labctl.read(tmp_path / "a")
    assert list(found) == ["z", "m.1", "m.2"]
    np.testing.assert_array_equal(found["z"].volts, WAVE[0] + 1j * WAVE[1])
    assert (found["m.2"].volts.tolist(), found["m.2"].sample_rate_hz) == (CODES[1].tolist(), 1e6)
    (tmp_path / "a").write_bytes(
        struct.pack(">5I", 1000, 50, 1, 0, 2) + b"y\0" + WAVE[0].astype(">f8").tobytes()
    )
    np.testing.assert_array_equal(labctl.read(tmp_path / "a")["y"].volts, WAVE[0])


def test_picoscope_has_a_round_rate_and_marks_what_is_over_range(tmp_path):
    (tmp_path / "a").write_bytes(PICOSCOPE)
    found = labctl.read(tmp_path / "a")["A"]
    assert (found.sample_rate_hz, found.volts[-1]) == (125e6, pytest.approx(WAVE[0].max()))
    assert "1 samples are over range" in found.warnings[0]


def tdms(*channels, segments=2):
    with nptdms.TdmsWriter(content := io.BytesIO()) as writer:
        for part in range(segments):
            writer.write_segment(
                [
                    nptdms.ChannelObject(group, name, np.split(values, segments)[part], properties)
                    for group, name, values, properties in channels
                ]
            )
    return content.getvalue()


SCALED = {
    "wf_increment": 4e-9,
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 0.01,
    "NI_Scale[0]_Linear_Y_Intercept": 0.0,
}
TDMS = tdms(
    ("run", "ai0", CODES[0].astype("i2"), SCALED),
    ("run", "ai1", 1e3 * WAVE[1], {"wf_increment": 0.004, "wf_xunit_string": "us", "unit_string": "mV"}),
)


@pytest.mark.parametrize(
    ("content", "names", "rate_hz"),
    [
        (TDMS, ["ai0", "ai1"], 2.5e8),
        (tdms(("a", "y", WAVE[0], {"wf_increment": 1.0}), ("b", "y", WAVE[1], {})), ["a.y", "b.y"], None),
        (
            tdms(
                ("a", "Time", 4.0 * np.arange(50), {"unit_string": "ns"}),
                ("a", "I", WAVE[0], {}),
                ("a", "Q", WAVE[1], {}),
            ),
            ["I", "Q"],
            2.5e8,
        ),
    ],
    ids=["scales and units", "groups", "a channel of time"],
)
def test_tdms(tmp_path, content, names, rate_hz):
    (tmp_path / "a").write_bytes(content)
    found = labctl.read(tmp_path / "a")
    assert [(name, each.sample_rate_hz, each.warnings) for name, each in found.items()] == [
        (name, rate_hz, []) for name in names
    ]
    np.testing.assert_allclose([each.volts for each in found.values()], WAVE)


def test_each_tdms_group_has_its_own_time(tmp_path):
    times = [(group, "Time", step * np.arange(50), {}) for group, step in (("a", 4e-9), ("b", 1e-6))]
    (tmp_path / "a").write_bytes(
        tdms(*times, ("a", "I", WAVE[0], {"wf_increment": 1e-3}), ("b", "Q", WAVE[1], {}))
    )
    found = labctl.read(tmp_path / "a")
    assert [(each.sample_rate_hz, len(each.warnings)) for each in found.values()] == [(2.5e8, 1), (1e6, 0)]


def test_a_tdms_file_that_breaks_off_is_read_with_one_warning(cli):
    Path("a").write_bytes(TDMS[:-90])
    assert cli("info", "a").refused(0, "truncated")


def test_tdms_names_its_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    Path("a").write_bytes(TDMS)
    assert cli("info", "a").refused(2, "npTDMS", "[tdms]")


TABLE = (
    "Time (ns),CH1\n" + "".join(f"{4 * n},{value}\n" for n, value in enumerate(np.tile(WAVE[0], 40)))
).encode()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(rows, "BLOCK_BYTES", 301)
    monkeypatch.setattr(loading, "_HEAD_BYTES", (2000,))
    (tmp_path / "a").write_bytes(pack(TABLE))
    found = labctl.read(tmp_path / "a")["CH1"]
    assert (found.sample_rate_hz, found.volts.tolist()) == (2.5e8, WAVE[0].tolist() * 40)


def zipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", TABLE)
    return content.getvalue()


NOISE = bytes(range(256))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.bin", siglent(1)[:-9], "truncated"),
        ("a.bin", siglent(2)[:1000], "truncated"),
        ("a.mat", PICOSCOPE[:-9], "truncated"),
        ("a.gz", gzip.compress(TABLE)[:-9], "truncated"),
        ("a.gz", gzip.compress(NOISE), "unpack it"),
        ("a.zip", zipped(), "unpack it"),
        ("a.tdms_index", b"TDSh" + NOISE, "the .tdms file"),
        ("a.wdf", b"%WDF" + NOISE, "Yokogawa"),
        ("a.psdata", NOISE, "PicoScope"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + NOISE, "Excel"),
        ("a", b"\x89PNG" + NOISE, "picture"),
        ("a.mat", NOISE, "damaged"),
        ("a.wfm", b"\2\0\0\0" + NOISE, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_never_offered_as_bare_samples(cli, name, content, words):
    Path(name).write_bytes(content)
    outcome = cli("info", name)
    assert outcome.refused(2, words)
    assert "--dtype" not in outcome.err


SEEDS = {
    "siglent 1": siglent(1),
    "siglent 4": siglent(4, bits=16),
    "level 4": PICOSCOPE,
    "tdms": TDMS,
    "gzip": gzip.compress(TABLE[:900], 0),
    "stacked": (Path(__file__).parent / "awkward" / "stacked_channels.txt").read_bytes(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS)
def test_a_mangled_file_is_read_or_refused_in_little_memory(tmp_path, name, edits):
    (tmp_path / "a").write_bytes(mutated(SEEDS[name], edits))
    assert peak_bytes_of_info(tmp_path / "a") < 30_000_000

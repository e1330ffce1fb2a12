"""The variants of each format that no capture covers."""

import contextlib
import gc
import io
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from RigolWFM.wfm import Wfm
from scipy.io import matlab, savemat

import labctl
from recordings.foreign import hdf5
from recordings.foreign.detect import read_foreign
from tests.helpers import capture, pam
from tests.recordings import foreign_files as build
from tests.recordings.foreign_files import CODES, INTERVAL_S, START_S, TIMES_S, VOLTS

FILES = {
    **{f"trc {order}{width}": build.trc(order, width) for order in "<>" for width in (1, 2)},
    "trc with prefix and text": build.trc(prefix=b"C3:WF ALL,#9000000450", text=b"a remark"),
    "trc sequence": build.trc(">", segments=3),
    **{f"isf {kind}": build.isf(kind=kind) for kind in (">i2", "<i2", "|u1", ">f4", "text")},
    "isf with short keys": build.isf(short=True),
    **{f"wfm {version}{order}": build.tek_wfm(version, order) for version in (1, 2, 3) for order in "<>"},
    **{f"wfm {kind}": build.tek_wfm(kind=kind) for kind in ("i1", "f4")},
    **{f"wfm {version} sequence": build.tek_wfm(version, frames=3) for version in (1, 2, 3)},
    **{f"bin {mark}": build.keysight_bin(mark.encode()) for mark in ("AG01", "AG03", "AG10", "RG01", "RG03")},
    "bin of an MSO8000": build.keysight_bin(b"RG01", header_bytes=128),
    "bin sequence": build.keysight_bin(segments=3, labels=("1", "3")),
    "h5 of codes": build.keysight_h5(),
    "h5 of volts": build.keysight_h5(is_float=True),
    "h5 sequence": build.keysight_h5(segments=3),
    "h5 from Tektronix": build.tektronix_h5(),
    "mat 7.3": build.matlab_73(y=VOLTS[0], t=START_S + np.arange(40) * INTERVAL_S, title="not samples"),
}


@pytest.fixture
def read(tmp_path):
    def channels(content, name="capture"):
        (tmp_path / name).write_bytes(content)
        return read_foreign(tmp_path / name)[1]

    return channels


def volts(channel):
    return np.array([each[:] for each in channel.segments]) * channel.scale_v + channel.offset_v


@pytest.mark.parametrize("name", FILES)
def test_every_variant_gives_the_same_waveform(read, name):
    channel, segments = read(FILES[name])[0], 3 if "sequence" in name else 1
    np.testing.assert_allclose(volts(channel), VOLTS[:segments], atol=1e-9)
    assert (channel.sample_rate_hz, channel.start_s) == pytest.approx((5e8, START_S), rel=1e-12, abs=0)
    if segments > 1:
        assert np.diff(channel.segment_times_s) == pytest.approx(np.diff(TIMES_S), abs=1e-15)


@pytest.mark.parametrize("name", ["trc >1", "isf <i2", "wfm 1>", "wfm 2<", "wfm 3>", "bin AG10"])
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # it leaves the file open
def test_another_library_reads_the_built_files_alike(tmp_path, name):
    (tmp_path / "capture").write_bytes(FILES[name])
    peer_v = Wfm.from_file(str(tmp_path / "capture")).channels[0].volts
    gc.collect()
    np.testing.assert_allclose(peer_v, VOLTS[0], atol=1e-6)


@pytest.mark.parametrize("kind", ["INT8BIT", "INT16BIT", "FLOAT"])
@pytest.mark.parametrize("acquisitions", [1, 3])
def test_rohde_schwarz_drops_the_settling_samples(read, tmp_path, kind, acquisitions):
    xml, samples = build.rohde_schwarz(kind, acquisitions)
    (tmp_path / "A.WFM.BIN").write_bytes(samples)
    (channel,) = read(xml, "a.bin")
    assert (channel.name, channel.sample_rate_hz) == ("CH3", pytest.approx(5e8))
    np.testing.assert_allclose(volts(channel), VOLTS[:acquisitions], atol=1e-9)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (build.isf() + build.isf(source="Ch4"), ["CH1", "CH4"]),
        (build.keysight_bin(segments=3, labels=("1", "3")), ["1", "3"]),
        (build.keysight_bin(b"RG01", labels=("", "")), ["1", "2"]),
        (build.keysight_bin(buffers=(2, 3)), ["1 max", "1 min"]),
        (build.matlab_73(rx__I=VOLTS[0], both=VOLTS[:2].T), ["both.1", "both.2", "rx.I"]),
    ],
    ids=["isf", "segments", "no labels", "peak detect", "mat"],
)
def test_channels_keep_their_names(read, content, names):
    assert [channel.name for channel in read(content)] == names


def test_interleaved_parts_become_complex(read):
    pairs = CODES.ravel()[::2] + 1j * CODES.ravel()[1::2]
    (channel,) = read(build.tek_wfm(tail=b"tekmeta!\1\0\0\0\7\0\0\0IQ_span\3" + bytes(8)))
    np.testing.assert_array_equal(channel.segments[0][:], pairs[:20])
    for datatype, dtype in (("ci16_be", ">i2"), ("ci8", "i1"), ("cf64_le", "<f8")):
        (channel,) = read(build.sigmf_archive(datatype, dtype))
        np.testing.assert_array_equal(channel.segments[1][5:], pairs[25:])
        assert channel.segment_times_s == pytest.approx([0, 1e-6])


@pytest.mark.parametrize("most_bytes", [0, 10**6])
def test_both_matlab_versions_read_alike(read, tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr(hdf5, "_MOST_LOADED_BYTES", most_bytes)
    variables = {"columns": VOLTS.T, "fs": 5e8, "ramps": VOLTS.reshape(10, 12), "z": VOLTS[0] + 1j * VOLTS[1]}
    savemat(tmp_path / "old.mat", variables)
    old, new = read_foreign(tmp_path / "old.mat")[1], read(build.matlab_73(**variables))
    assert [(each.name, each.sample_rate_hz) for each in new] == [(each.name, 5e8) for each in old]
    for one, other in zip(old, new, strict=True):
        np.testing.assert_array_equal(volts(one), volts(other))


@pytest.mark.parametrize("name", ["testdouble", "testcomplex", "testmatrix", "teststruct"])
@pytest.mark.parametrize("writer", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_from_matlab_itself_read_as_scipy_reads_them(name, writer):
    """They come with SciPy: big-endian, little-endian and compressed."""
    if not (path := Path(matlab.__file__).parent / "tests" / "data" / f"{name}_{writer}.mat").exists():
        pytest.skip("this SciPy comes without its test files")
    peer, channels = matlab.loadmat(path, simplify_cells=True)[name], read_foreign(path)[1]
    expected = [peer["doublefield"], peer["complexfield"]] if name == "teststruct" else np.atleast_2d(peer)
    np.testing.assert_array_equal([volts(each)[0] for each in channels], expected)


def test_a_keysight_mat_scales_each_structure_by_its_own_fields(tmp_path):
    fields = {"Data": CODES[0].astype("i2"), "XInc": INTERVAL_S, "YOrg": 0.5}
    savemat(tmp_path / "a.mat", {"Channel_1": fields | {"YInc": 0.125}, "Channel_2": fields | {"YInc": 1.0}})
    channels = read_foreign(tmp_path / "a.mat")[1]
    np.testing.assert_allclose([volts(each)[0] for each in channels], [VOLTS[0], CODES[0] + 0.5])


def test_an_hdf5_file_cannot_make_us_read_another(cli):
    Path("other").write_bytes(bytes(range(100)))
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("y", (100,), "u1", external=[("other", 0, 100)])
    assert cli("info", "a.h5").refused(2, "no array")


def test_an_hdf5_dataset_that_was_never_written_is_refused(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("y", (10**13,), "f8", chunks=(1000,))
    assert cli("info", "a.h5").refused(2, "far more samples")


@pytest.mark.parametrize("name", [name for name in FILES if "text" not in name] + ["isf text"])
def test_a_truncated_file_is_refused(cli, name):
    Path("capture").write_bytes(FILES[name][:-90])
    assert cli("info", "capture").refused(2, "capture", "truncated")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.bin", build.rohde_schwarz()[0], "a.Wfm.bin is missing"),
        ("a.sigmf-data", bytes(80), "a.sigmf-meta is missing"),
        ("a.isf", build.isf().replace(b"XINCR", b'XUNIT "Hz";XINCR'), "spectrum"),
        ("a.wfm", build.tek_wfm().replace(b"#003", b"#004"), "WFM#004"),
        ("a.bin", bytes(range(256)), "--dtype"),
        ("a.bin", b"\2\0\0\0" + bytes(range(256)), "--dtype"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(cli, name, content, words):
    Path(name).write_bytes(content)
    assert cli("info", name).refused(2, words)


def test_files_of_one_channel_each_join_and_keep_their_segments(cli):
    Path("C1.trc").write_bytes(build.trc(segments=3))
    Path("C2.wfm").write_bytes(build.tek_wfm(frames=3))
    assert cli("import", "C1.trc", "C2.wfm", "--map", "i=c1", "q=2", "--out", "r.h5").status == 0
    with labctl.open_recording("r.h5") as recording:
        frames = list(recording.frames())
    assert [(frame.time_s, frame.continues) for frame in frames] == [
        (pytest.approx(t), False) for t in TIMES_S
    ]
    np.testing.assert_allclose([frame.channels["q"].volts() for frame in frames], VOLTS)


def test_files_that_start_at_different_times_join_with_a_warning(cli):
    Path("a").write_bytes(build.isf())
    Path("b").write_bytes(build.isf().replace(b"PT_OFF 5", b"PT_OFF 9"))
    found = cli("import", "a", "b", "--map", "i=a", "q=b", "--out", "r.h5", "--json").json
    assert "start 4 samples apart" in found["warnings"][0]


def test_analyze_takes_a_scopes_file_as_it_takes_its_import(cli):
    np.savetxt("levels.txt", symbols := pam(4, 4000))
    beat, apd = capture([(6.5, -1, 0)], periods=20, symbols=symbols)
    table = np.column_stack([np.arange(len(apd)) / 200, beat.real, beat.imag, apd])
    np.savetxt("c.csv", table, "%.4f", ";", header="t (us);CH1 (V);CH2 (V);CH3 (V)", comments="")
    arguments = ["c.csv", "--map", "i=CH1", "q=ch2", "apd=CH3 (V)", "--symbols", "levels.txt"]
    sweep = {"sweep__bandwidth_hz": 5e9, "sweep__period_s": 1e-5}
    direct = cli("analyze", *arguments, "--json", **sweep).json
    assert (direct["range_m"], direct["rate_bits"]) == pytest.approx((6.5, 2), abs=0.01)
    assert cli("import", *arguments, "--out", "r.h5", **sweep).status == 0
    assert cli("analyze", "r.h5", "--json").json == direct
    assert cli("analyze", "c.csv").refused(2, "--map", "CH1, CH2, CH3")
    assert cli("analyze", "r.h5", "--map", "i=1").refused(2, "is a recording")


def peak_bytes_of_info(path):
    """Whether it reads the file or refuses it."""
    tracemalloc.start()
    try:
        with contextlib.suppress(labctl.InputError):
            labctl.info(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def mutated(content, edits):
    data = bytearray(content)
    for place, removed, inserted in edits:
        at = place % len(data)
        data[at : at + (len(inserted) if removed is None else removed)] = inserted
    return bytes(data)


EXTREMES = [b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(8), b"\0\0\0\x80", b"9e999", b"\n", b'"', b"nan"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 1200),
        st.sampled_from([None, None, None, 0, 50]),
        st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=4),
    ),
    min_size=1,
    max_size=6,
)
TABLE = b"Rate,1 GSa/s\nt (ns),CH1,D\n" + b"".join(b"%d.5,%d.25,0x1F\n" % (row, row % 5) for row in range(60))
SEEDS = {
    name: FILES[name] for name in ("trc sequence", "isf >i2", "isf text", "wfm 3 sequence", "bin sequence")
}
savemat(MAT := io.BytesIO(), {"y": VOLTS[0], "rx": {"z": VOLTS[1] * 1j, "fs": 1.0, "unit": "V"}})
savemat(
    CELLS := io.BytesIO(),
    {"s": np.array([(each,) for each in VOLTS], [("y", object)]), "c": [[{"y": VOLTS}]]},
)
SEEDS |= {
    "mat of structures and cells": CELLS.getvalue(),
    "csv of ramps": (b"1.5,-2,7," * 90 + b"0\n") * 3,
    "mat": MAT.getvalue(),
    "csv": TABLE,
    "sigmf": build.sigmf_archive(),
    "xml": build.rohde_schwarz()[0],
}


@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS)
@pytest.mark.slow
def test_a_mangled_file_is_read_or_refused_in_little_memory(tmp_path, name, edits):
    (tmp_path / "a.Wfm.bin").write_bytes(build.rohde_schwarz()[1])
    (tmp_path / "a.bin").write_bytes(SEEDS[name])
    assert labctl.info(tmp_path / "a.bin").channels
    (tmp_path / "a.bin").write_bytes(mutated(SEEDS[name], edits))
    assert peak_bytes_of_info(tmp_path / "a.bin") < 8_000_000

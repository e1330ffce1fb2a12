"""Arrays of any shape, NumPy's indexing in --map, MATLAB's containers, ramps in rows, and bare samples."""

import io
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import loadmat, matlab, savemat, wavfile

import labctl
from recordings.foreign import channel, hdf5
from recordings.foreign.choosing import Catalogue
from recordings.foreign.detect import read_foreign
from recordings.foreign.index import parse_index, resolve_index
from recordings.foreign.table import rows
from recordings.model import FormatError
from tests.recordings import foreign_files as build

CUBE = np.random.default_rng(0).integers(-999, 999, (4, 12, 3, 40)).astype(float)
RAMPS = np.random.default_rng(1).integers(-999, 999, (20, 1200)) / 8


def chosen(name, *paths):
    return Catalogue([(Path(path), read_foreign(Path(path))[1]) for path in paths]).choose(name)


def volts(name, *paths):
    found = chosen(name, *paths)
    return np.array([each[:] for each in found.segments]) * found.scale_v + found.offset_v


def as_segments(array):
    return array.reshape(-1, array.squeeze().shape[-1])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spelled(entry):
    if not isinstance(entry, slice):
        return "..." if entry is ... else str(entry)
    return ":".join("" if each is None else str(each) for each in (entry.start, entry.stop, entry.step))


@settings(max_examples=300)
@given(st.data(), arrays.array_shapes(max_dims=4, max_side=5), st.sampled_from([",", " , "]))
def test_an_index_picks_what_numpy_picks(data, shape, comma):
    bound = st.none() | st.integers(-7, 7)
    entries = st.integers(-6, 6) | st.builds(slice, bound, bound, bound) | st.just(...)
    index = tuple(data.draw(st.lists(entries, min_size=1, max_size=len(shape) + 1)))
    array, text = np.arange(np.prod(shape)).reshape(shape), comma.join(map(spelled, index))
    try:
        expected = array[index]
    except (IndexError, ValueError):
        with pytest.raises(FormatError):
            resolve_index(parse_index(text), shape)
        return
    picks = resolve_index(parse_index(text), shape)
    assert tuple(len(pick) for pick in picks if isinstance(pick, range)) == expected.shape
    places = np.ix_(*(np.array(pick, int).reshape(-1) for pick in picks))
    assert array[places].ravel().tolist() == expected.ravel().tolist()


def save_h5(path, cube):
    with h5py.File(path, "w") as file:
        file["cube"] = cube


WRITERS = {
    "cube.npy": np.save,
    "fortran/cube.npy": lambda path, cube: np.save(path, np.asfortranarray(cube)),
    "a.npz": lambda path, cube: np.savez(path, cube=cube, other=cube[0, 0, 0]),
    "packed.npz": lambda path, cube: np.savez_compressed(path, cube=cube),
    "v5.mat": lambda path, cube: savemat(path, {"cube": cube}),
    "v73.mat": lambda path, cube: path.write_bytes(build.matlab_73(cube=cube)),
    "a.h5": save_h5,
}
PICKS = {
    "": CUBE,
    "[3,:,0,:]": CUBE[3, :, 0, :],
    "[-1, ..., 5:-5]": CUBE[-1, ..., 5:-5],
    "[1,:,2,7]": CUBE[1, :, 2, 7],
    "[::2,1,0,::-3]": CUBE[::2, 1, 0, ::-3],
    "[0,:,1:2,0:1]": CUBE[0, :, 1:2, 0:1],
    "[2,:,0,:].T": CUBE[2, :, 0, :].T,
}


@pytest.mark.parametrize("most_bytes", [0, 10**6])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_indexed_as_numpy_indexes(name, most_bytes, monkeypatch):
    monkeypatch.setattr(hdf5, "_MOST_LOADED_BYTES", most_bytes)
    monkeypatch.setattr(channel, "PIECE_SAMPLES", 16)
    Path(name).parent.mkdir(exist_ok=True)
    WRITERS[name](Path(name), CUBE)
    for index, expected in PICKS.items():
        np.testing.assert_array_equal(volts("cube" + index, name), as_segments(expected))
    listed = labctl.info(name).channels[-1]
    assert (listed.shape, listed.segments, listed.max_v) == ([4, 12, 3, 40], 144, CUBE.max())


@pytest.mark.parametrize("version", ["v5.mat", "v73.mat"])
def test_matlabs_axes_of_length_one_count_but_a_lone_slice_cuts_a_vector(version):
    vector = RAMPS[0]
    for shape, indices in {(1, -1): ["0,100:900", ":,100:900"], (-1, 1): ["100:900,0", "100:900,:"]}.items():
        WRITERS[version](Path(version), vector.reshape(shape))
        for index in [*indices, "100:900"]:
            np.testing.assert_array_equal(volts(f"cube[{index}]", version), [vector[100:900]])


def test_a_number_names_a_files_only_array_and_also_its_first_column():
    np.save("pair.npy", pair := np.tile(RAMPS[:2].T, (60, 1)))  # long enough to be read from the file
    for name, expected in {
        "1[:,1]": pair[:, 1],
        "[:,1]": pair[:, 1],
        "pair[5::2,0]": pair[5::2, 0],
        "1[100:900]": pair[100:900, 0],
        "2[100:900]": pair[100:900, 1],
    }.items():
        np.testing.assert_array_equal(volts(name, "pair.npy"), [expected])


def test_sound_and_tables_are_indexed_and_keep_their_rate_and_units():
    wavfile.write("a.wav", 8000, sound := (RAMPS[:2].T * 8).astype("i2"))
    np.testing.assert_array_equal(volts("1[10:50,1]", "a.wav"), [sound[10:50, 1]])
    assert chosen("2[::4]", "a.wav").sample_rate_hz == 2000
    table = np.column_stack([np.arange(1200), *RAMPS[:2]])
    np.savetxt("a.csv", table, "%g", ",", header="t (ms),A [mV],B (V)", comments="")
    for name in ("A [mV][100:]", "[100:,1]"):
        np.testing.assert_allclose(volts(name, "a.csv"), [RAMPS[0, 100:] / 1e3])
    found = chosen("1[100:,2]", "a.csv")
    assert (found.segments[0][:].tolist(), found.sample_rate_hz) == (RAMPS[1, 100:].tolist(), 1000)
    assert found.start_s == pytest.approx(0.1)


def test_segments_that_are_picked_keep_their_trigger_times():
    Path("a.trc").write_bytes(build.trc(segments=3))
    np.testing.assert_allclose(volts("1[::2, 5:]", "a.trc"), build.VOLTS[::2, 5:])
    times_s = chosen("1[::2, 5:]", "a.trc").segment_times_s
    assert np.diff(times_s) == pytest.approx(build.TIMES_S[2] - build.TIMES_S[0])


def test_info_shows_a_cube_and_leaves_the_numbers_of_other_channels(cli):
    np.savez("a.npz", cube=CUBE, tall=np.zeros((500, 20, 4)), y=RAMPS[0])
    np.savez("b.npz", x=RAMPS[1])
    shown = cli("info", "a.npz")
    assert "shape (4, 12, 3, 40)" in shown.out
    assert "shape (500, 20, 4)" in shown.out
    assert "tall[:,0,0]" in shown.err
    for name, expected in {"1": RAMPS[0], "a": RAMPS[0], "2": RAMPS[1]}.items():
        np.testing.assert_array_equal(volts(name, "a.npz", "b.npz"), [expected])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tall", "10,000 segments of 4 samples; pick the samples with an index such as tall[:,0,0]"),
        ("tall[:,0]", "500 segments of 4 samples"),
        ("many", "limit is 100,000"),
        ("cube[4]", "(4, 12, 3, 40), so axis 0 has no 4; use 0 to 3"),
        ("cube[0,0,0,0,0]", "5 axes are indexed"),
        ("cube[0,0,0,0]", "under two samples"),
        ("cube[2:2]", "under two samples"),
        ("cube[::0]", "step of 0"),
        ("cube[1.5]", "'1.5' is no index"),
        ("cube[print(1)]", "is no index"),
        ("cube[]", "is no index"),
        ("cube[0", "an index goes at the end"),
        ("cub[0]", "no channel 'cub'; the channels are"),
    ],
)
def test_a_wrong_index_names_its_cure(cli, name, words):
    np.savez("a.npz", cube=CUBE, tall=np.zeros((500, 20, 4)), many=np.zeros((100_001, 9), "i1"))
    assert cli("analyze", "a.npz", "--map", f"i={name}").refused(2, words)


def test_an_import_holds_what_was_picked(cli):
    np.savez("a.npz", cube=CUBE, fs=1e6)
    assert cli("import", "a.npz", "--map", "i=cube[3,:,0,:]", "q=cube[3, :, 1]", "--out", "r.h5").status == 0
    with labctl.open_recording("r.h5") as recording:
        found = [[frame.channels[role].volts() for role in "iq"] for frame in recording.frames()]
        assert recording.header.sample_rate_hz == 1e6
    np.testing.assert_array_equal(found, CUBE[3, :, :2])


def containers_v5(path):
    shots = np.zeros((1, 3), [("data", object), ("fs", object), ("note", object)])
    cells = np.empty((2, 2), object)
    for number in range(3):
        shots[0, number] = (RAMPS[number], 1e6, "text")
    for number in range(4):
        cells[number % 2, number // 2] = {"y": RAMPS[number]} if number == 3 else RAMPS[number]
    savemat(path, {"s": shots, "c": cells, "z": RAMPS[9]})


def containers_v73(path):
    """As MATLAB lays them out: references into #refs#, and a class on cells but not on fields."""
    with h5py.File(content := io.BytesIO(), "w", userblock_size=512) as file:

        def kept(value):
            return file.create_dataset(f"#refs#/{len(file.get('#refs#', ()))}", data=np.c_[value]).ref

        for field, values in {"data": RAMPS[:3], "fs": [1e6] * 3}.items():
            file.create_dataset(f"s/{field}", data=[[kept(each)] for each in values], dtype=h5py.ref_dtype)
        cells = [kept(each) for each in RAMPS[:3]]
        file["#refs#/inner/y"], file["z"] = np.c_[RAMPS[3]], np.c_[RAMPS[9]]
        file.create_dataset("c", data=[cells[:2], [cells[2], file["#refs#/inner"].ref]], dtype=h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
        circle = file.create_dataset("circle", (1, 1), h5py.ref_dtype)
        circle[0, 0] = circle.ref
    Path(path).write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + content.getvalue()[128:])


@pytest.mark.parametrize("write", [containers_v5, containers_v73])
def test_structure_and_cell_arrays_go_by_matlabs_names(write):
    write("a.mat")
    for name, expected in {
        "s(3).data": RAMPS[2:3],
        "s(2).data[10:20]": RAMPS[1:2, 10:20],
        "s(:).data": RAMPS[:3],
        "s.data[1:, :50]": RAMPS[1:3, :50],
        "c{2}": RAMPS[1:2],
        "c{4}.y": RAMPS[3:4],
        "c{:}": RAMPS[:3],
        "1": RAMPS[9:10],
    }.items():
        np.testing.assert_array_equal(volts(name, "a.mat"), expected)
    assert [chosen(name, "a.mat").sample_rate_hz for name in ("s(3).data", "z")] == [1e6, None]


@pytest.mark.parametrize("writer", ["6.1_SOL2", "7.4_GLNX86"])
def test_containers_from_matlab_itself_read_as_scipy_reads_them(writer):
    if not (folder := Path(matlab.__file__).parent / "tests" / "data").exists():
        pytest.skip("this SciPy comes without its test files")
    cells, cube = (folder / f"{name}_{writer}.mat" for name in ("testcell", "test3dmatrix"))
    np.testing.assert_array_equal(volts("testcell{4}", cells), loadmat(cells)["testcell"][0, 3])
    np.testing.assert_array_equal(volts("test3dmatrix[1]", cube), loadmat(cube)["test3dmatrix"][1])


def test_a_cell_array_past_the_limit_is_left_out_with_a_warning():
    savemat("a.mat", {"c": np.full(20_001, 1.0, object), "y": RAMPS[0]})
    assert "c has over 20,000 elements" in labctl.info("a.mat").warnings[0]


def text_of(table, separator=",", before=lambda row: ""):
    return "".join(
        before(row) + separator.join(map(str, ramp)) + "\n" for row, ramp in enumerate(table.tolist())
    )


def titles(table, form):
    return ",".join(form.format(column) for column in range(table.shape[1])) + "\n"


LAYOUTS = {
    "commas": text_of,
    "blanks": lambda table: text_of(table, "  "),
    "decimal commas": lambda table: text_of(table, ";").replace(".", ","),
    "a title, and commas at the ends": lambda table: (
        "Radar 7\n\n" + text_of(table).replace("\n", ",\r\n\r\n")
    ),
    "numbered columns": lambda table: titles(table, "{}") + text_of(table),
    "cut off": lambda table: text_of(table) + "1.5,2.5,3",
}


@pytest.mark.parametrize("compiled_from_bytes", [0, 10**9])
@pytest.mark.parametrize("shape", [(20, 64), (20, 1200), (1, 1200), (3, 300)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_text_file_may_have_a_ramp_in_each_row(layout, shape, compiled_from_bytes, monkeypatch):
    monkeypatch.setattr(rows, "COMPILED_FROM_BYTES", compiled_from_bytes)
    table = RAMPS[: shape[0], : shape[1]]
    Path("a.txt").write_text(LAYOUTS[layout](table), newline="")
    np.testing.assert_array_equal(volts("1", "a.txt"), table)
    np.testing.assert_array_equal(volts("1[-1, 5:]", "a.txt"), table[-1:, 5:])


@pytest.mark.parametrize(("width", "name"), [(1200, "1"), (64, "[:,1:]")])
def test_a_column_of_time_before_the_ramps_gives_their_times(width, name):
    table = RAMPS[:, :width]
    Path("a.csv").write_text(
        "Time (ms)," + titles(table, "s{}") + text_of(table, ",", lambda row: f"{40 * row},")
    )
    np.testing.assert_array_equal(volts(name, "a.csv"), table)
    found = chosen(name, "a.csv")
    assert (found.sample_rate_hz, np.diff(found.segment_times_s)) == (None, pytest.approx(0.04))


def test_the_index_that_pandas_writes_is_no_sample():
    Path("a.csv").write_text("," + titles(RAMPS, "{}") + text_of(RAMPS, ",", lambda row: f"{row},"))
    np.testing.assert_array_equal(volts("1", "a.csv"), RAMPS)


def test_many_columns_with_names_or_a_time_stay_channels():
    table = RAMPS[:, :40]
    for text in (titles(table, "CH{}") + text_of(table), text_of(table, ",", lambda row: f"{row}e-3,")):
        Path("a.csv").write_text(text)
        np.testing.assert_array_equal(volts("3", "a.csv"), [table[:, 2]])


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!"])
def test_a_spoilt_first_ramp_does_not_pass_for_titles_in_silence(cell):
    Path("a.csv").write_text(cell + "," + text_of(RAMPS).partition(",")[2])
    assert "Line 1 has numbers" in labctl.info("a.csv").warnings[-1]


@pytest.mark.timeout(20)
def test_long_ramps_take_no_longer_than_their_size_asks():
    Path("a.csv").write_text(text_of(table := np.tile(RAMPS[:12], 40)))
    np.testing.assert_array_equal(volts("1", "a.csv"), table)


def test_a_short_row_among_the_ramps_is_refused(cli):
    Path("a.csv").write_text(text_of(RAMPS[:5]) + text_of(RAMPS[:1, :900]) + text_of(RAMPS))
    assert cli("info", "a.csv").refused(2, "line 6 has 900 numbers", "1,200")


@pytest.mark.parametrize("dtype", ["<u2", "uint16"])
def test_the_ice_radar_reads_past_its_header(cli, captures, dtype):
    path, options = (
        captures / "fmcw" / "apres_ice.dat",
        ["--dtype", dtype, "--skip-bytes", 1005, "--samples", 500],
    )
    assert cli("info", path, *options, "--json").json["channels"][0]["samples"] == 500
    assert cli("import", path, *options, "--map", "i=1", "--out", "r.h5").status == 0
    with labctl.open_recording("r.h5") as recording:
        codes = recording.frame(0).channels["i"].codes
    assert (codes[0], codes.tobytes()) == (0x82D2, path.read_bytes()[1005:2005])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--skip-bytes 4", "add --dtype"),
        ("--dtype int16 --skip-bytes 5", "no whole number of int16 samples after 5 bytes"),
        ("--dtype int16 --skip-bytes 100", "give 0 to 99"),
        ("--dtype int16 --skip-bytes -1", "give 0 to 99"),
        ("--dtype int16 --skip-bytes 5 --samples 48", "holds 47"),
        ("--dtype int16 --samples 0", "give 1 to"),
    ],
)
def test_bare_samples_that_are_not_there_are_refused(cli, options, words):
    Path("a.dat").write_bytes(bytes(range(100)))
    assert cli("info", "a.dat", *options.split()).refused(2, words)

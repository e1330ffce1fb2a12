"""The reader of tables: layouts, time columns, units, faults and the compiled parser."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labctl
from recordings.foreign.detect import read_foreign
from recordings.foreign.table import loading, rows
from recordings.foreign.table.cells import Dialect
from recordings.foreign.table.compiled import parse_block
from recordings.foreign.table.structure import Structure
from recordings.model import FormatError
from recordings.symbols import read_symbols
from tests.recordings.csv_layouts import CLEAN, COUNT, LAYOUTS, LECROY, PLAIN, START_S, A, B, T, body


@pytest.fixture(params=["careful", "compiled"])
def read(request, tmp_path, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(rows, "COMPILED_FROM_BYTES", 0)
        monkeypatch.setattr(rows, "BLOCK_BYTES", 301)
        monkeypatch.setattr(loading, "_HEAD_BYTES", (4000, 1 << 19))

    def channels(text, encoding="utf-8"):
        (tmp_path / "table").write_bytes(text.encode(encoding))
        return read_foreign(tmp_path / "table")[1]

    return channels


def check_waveform(channels):
    for channel, expected in zip(channels, (A, B), strict=False):
        np.testing.assert_allclose(channel.segments[0] * channel.scale_v, expected, atol=1e-12)
        assert (channel.sample_rate_hz, channel.start_s) == pytest.approx((2.5e8, START_S), rel=1e-12, abs=0)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_what_a_clean_file_gives(read, name):
    text, names = LAYOUTS[name]
    channels = read(text)
    assert [channel.name for channel in channels] == names
    check_waveform(channels)


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp437", "shift_jis"]
)
def test_encodings_and_line_ends_change_nothing(read, tmp_path, encoding, end):
    micro = "μ" if encoding == "shift_jis" else "µ"
    check_waveform(read(LAYOUTS["units in titles"][0].replace("µ", micro).replace("\n", end), encoding))
    (tmp_path / "levels").write_bytes(f"{micro}{end}0,25{end}1{end}".encode(encoding))
    assert read_symbols(tmp_path / "levels").tolist() == [0.25, 1]
    (tmp_path / "bench").write_bytes(f"# 20 {micro}s{end}[sweep]{end}period_s = 2e-5{end}".encode(encoding))
    assert labctl.load_bench(tmp_path / "bench").sweep.period_s == 2e-5


@pytest.mark.parametrize("cell", ["0x{bits:02X}", "{bits:02X}", "{bits:x}"])
def test_a_logic_column_in_hexadecimal_is_a_channel(read, cell):
    channels = read("Time,CH1,CH2,D7-D0\n" + body("{t:.6e},{a},{b}," + cell))
    check_waveform(channels)
    assert channels[2].segments[0].tolist() == [n * 7 % 256 for n in range(COUNT)]


@pytest.mark.parametrize(
    "text", [body("{a}"), body("{a}").replace(".", ","), body("{a},{b}"), body("{ma:.0f},{mb:.0f}")]
)
def test_samples_with_no_time_have_no_rate(read, text):
    first = read(text)[0]
    assert first.sample_rate_hz is None
    np.testing.assert_allclose(first.segments[0] / first.segments[0][0], A / A[0])


@pytest.mark.parametrize(
    ("style", "step_s", "start_s", "tolerance"),
    [
        ("%.2E", 2e-9, -8.192e-6, 2e-5),
        ("%.8f", 1 / 312.7e6, 0, 1e-6),
        ("%.4g", 1 / 2.5003e9, -1e-6, 2e-5),
        ("%.5e", 1e-9, 1.3e-3, 1e-5),
    ],
)
def test_the_rate_is_fitted_to_all_of_a_rounded_time_column(read, style, step_s, start_s, tolerance):
    (channel,) = read("".join(f"{style % (start_s + step_s * n)},{n % 3}\n" for n in range(8192)))
    assert channel.sample_rate_hz * step_s == pytest.approx(1, abs=tolerance)


def test_times_worked_out_in_32_bits_are_even(read):
    times_s = (0.5 + 2e-8 * np.arange(5000)).astype(np.float32)
    (channel,) = read("".join(f"{time_s:.10e},{n % 3}\n" for n, time_s in enumerate(times_s.tolist())))
    assert channel.sample_rate_hz == pytest.approx(5e7, rel=1e-5)


@pytest.mark.parametrize("leap_s", [0, 1e-3])
@pytest.mark.parametrize("has_header", [False, True])
def test_segments_stay_segments(read, leap_s, has_header):
    stamps = "".join(f"#{n + 1},24-Feb-2016 16:34:36,{n * 1e-3}\n" for n in range(4))
    times_s = np.tile(T[:50], 4) + np.repeat(np.arange(4) * leap_s, 50)
    (channel,) = read(
        (LECROY.format(4, 50) + stamps) * has_header + "Time,Ampl\n" + body("{t:.9e},{a}", times_s)
    )
    np.testing.assert_array_equal(channel.segments, A.reshape(4, 50))
    assert channel.sample_rate_hz == pytest.approx(2.5e8)
    if leap_s or has_header:
        assert np.diff(channel.segment_times_s) == pytest.approx(1e-3)


def with_line(number, *lines):
    kept = CLEAN.splitlines()
    return "\n".join([*kept[: number - 1], *lines, *kept[number:]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (body("{t:.6e},{a}", np.repeat(T, 2)), "peak-detect"),
        (body("{t:g},{a}", np.repeat(T, 2)[1:]), "peak-detect"),
        (with_line(102), "line 102: rows are missing"),
        (with_line(4), "line 4: rows are missing"),
        (body("{t:g},{a}", np.delete(np.arange(201), 100) * 1e-6), "line 101: rows are missing"),
        (with_line(150, *[CLEAN.splitlines()[149]] * 2), "line 151: a time stamp is repeated"),
        (body("{t:.6e},{a}", np.cumsum(1.02 ** np.arange(200))), "uneven"),
        ("t (s),y\n" + body("{t:.6e},{a}", T[::-1]), "backwards"),
        *[(with_line(line, f"{T[line - 2]:e},oops,1"), f"line {line}: 'oops'") for line in (2, 3, 4, 190)],
        (with_line(190, "paused"), "line 190: 'paused'"),
        (with_line(190, f"{T[188]:e},0,5,0.1"), "line 190: .* more cells"),
        (with_line(190, f'{T[188]:e},"1,500",0.1'), "line 190: '1,500'"),
        ("t;y\n" + body("{t:e};1,{n:03}.5"), "'1,000.5' is not a number|no row"),
        (with_line(190, ",1,1"), "line 190 has no time"),
        (CLEAN.replace(".", ","), "commas both"),
        (body("{n},{bits}").replace("\n1", "\n"), "one number or two|no time"),
        ("Frequency (Hz),Level\n" + body("{n},{a}"), "spectrum"),
        ("X,CH1\n" + body("{n},{a}").replace("\n150,", "\n151,"), "line 152: the index skips"),
        ("Dear colleague,\nthe samples follow.\n", "no table"),
        ("Time,CH1\n", "no table"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_faulty_table_is_refused_with_its_cause(read, text, words):
    with pytest.raises(FormatError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_line(190, f"{T[188]:e},∞,1"), "over range"),
        (with_line(190, f"{T[188]:e},9.9E+37,1"), "over range"),
        (with_line(190, f"{T[188]:e},,1"), "no value, from line 190"),
        ("Record Length,500\n" + CLEAN, "may be truncated"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_is_doubtful_is_read_with_a_warning(read, text, words):
    first = read(text)[0]
    assert words in first.notes[0]
    assert first.limits_v() == (A.min(), A.max())


def test_counts_that_are_padded_with_zeros_are_decimal(read):
    assert read(body("{t:e},{bits:04d}"))[0].segments[0][:3].tolist() == [0, 7, 14]


def test_a_logic_column_whose_letters_come_late_is_hexadecimal(read):
    channels = read("".join(f"{n}e-9,0.5,{1 if n < 20_000 else 0x1A:02X}\n" for n in range(20_001)))
    assert channels[1].segments[0][-2:].tolist() == [1, 26]


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Время, мкс;Канал 1, мВ", "cp1251"),
        ("t (мкс);U (мВ)", "cp1251"),
        ("时间（微秒）;通道1（毫伏）", "gbk"),
        ("時間［μs］;電圧（mV）", "cp932"),
        ("Zeit/µs;Größe/mV", "cp1252"),
        ("Time【us】;CH1【㎷】", "utf-8"),
    ],
)
def test_units_in_other_scripts(read, title, encoding):
    check_waveform(channels := read(f"{title}\n" + body("{us:.3f};{ma:.0f}"), encoding))
    assert (channels[0].notes, channels[0].name in title) == ([], True)


@pytest.mark.parametrize(
    ("title", "unknown"),
    [
        ("Time (ticks),CH1 (V)", "ticks"),
        ("Time Ticks,CH1 (V)", None),
        ("Time tix,CH1 (V)", "tix"),
        ("Time (s),CH1 (furlong)", "furlong"),
        ("Time,CH1\n(s),(dBm)", "(dBm)"),
        ("VUnit,div\nTime,CH1", "div"),
        ("Time (s),CH1 (a.u.)", None),
        ("Time (s),V(out)", None),
        ("Time (s),CH1 (I)", None),
        ("Vertical Units,CH1:V\nSecond,Value", None),
    ],
)
def test_a_unit_that_is_not_understood_is_named(read, title, unknown):
    (channel,) = read(f"{title}\n" + body("{t:e},{a}"))
    assert [f"{unknown!r}, was not understood" in note for note in channel.notes] == [True] * bool(unknown)


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 0.5", "(0.5)"])
def test_a_spoilt_first_time_is_told_and_leaves_the_titles_alone(read, cell):
    check_waveform(channels := read(f"Time (us),CH1 (mV)\n{cell},1.5\n" + body("{us:.3f},{ma:.0f}")))
    assert "Line 2" in channels[0].notes[0]


@pytest.mark.parametrize("cell", ["", "NaN"])
@pytest.mark.parametrize("count", [1, 2])
def test_first_rows_with_no_time_leave_the_titles_alone(read, cell, count):
    for lost in (f"{cell},0.5,7\n", f"{cell},5,7\n"):
        channels = read("Time (us),CH1 (mV),CH2 (mV)\n" + lost * count + body("{us:.3f},{ma:.0f},{mb:.0f}"))
        check_waveform(channels)
        assert [(each.name, f"line {count + 2}" in each.notes[0]) for each in channels] == [
            ("CH1", True),
            ("CH2", True),
        ]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#CHANNEL:CH{c}\n#SIZE=200\nIndex,Time(s),Volt(V)\n", "{m},{t:e},{a}"),
        ("Time (us),CH{c} (mV)\n", "{us:.3f},{ma:.0f}"),
        ("\nSource,CH{c}\nVertical Units,mV\nTime,Ampl\n", "{t:e},{ma:.0f}"),
        ("Name: CH{c}\nTime (s),Voltage (V)\n", "{t:e},{a}"),
        ("# CH{c}\n", "{t:e} {a}"),
        ("Channel: CH{c}\ndt = 4 ns\nt0 = -200 ns\n", "{a}"),
    ],
)
def test_channels_one_under_another(read, header, row):
    second = row.replace("{a", "{b").replace("{ma", "{mb")
    channels = read(header.format(c=1) + body(row) + header.format(c=2) + body(second))
    check_waveform(channels)
    assert [(each.name, each.notes) for each in channels] == [("CH1", []), ("CH2", [])]


def test_a_header_that_only_comes_again_joins_the_rows(read):
    check_waveform(channels := read(with_line(100, "Time,CH1,CH2", CLEAN.splitlines()[99])))
    assert [each.notes for each in channels] == [[], []]
    (channel,) = read(("#CHANNEL:CH1\n" + body("{a}")) * 2)
    assert (channel.samples, "comes again above line 203" in channel.notes[0]) == (400, True)
    (channel,) = read("".join(f"Trace {number}\nTime,Volts\n" + body("{t:e},{a}") for number in (1, 2)))
    assert (len(channel.segments), "as segments of one channel" in channel.notes[0]) == (2, True)


def test_a_title_still_picks_its_channel(cli):
    Path("a.csv").write_text(LAYOUTS["units after a blank"][0])
    np.testing.assert_allclose(labctl.read("a.csv")["CH2 mV"].volts, B)
    assert labctl.import_files("a.csv", out="r.h5", mapping={"i": "CH2 mV"}).channels[0].max_v == B.max()


def test_a_table_past_the_limit_is_refused_from_its_first_lines(cli):
    with Path("huge.csv").open("wb") as file:
        file.write((CLEAN + PLAIN * 500).encode())
        file.truncate(10**11)
    assert cli("info", "huge.csv").refused(2, "limit is 250,000,000")


CELLS = st.floats(allow_nan=False, width=32).flatmap(
    lambda value: st.sampled_from([f"{value:e}", f"{value:+.3f}", f" {value!r} ", f'"{value:g}"'])
) | st.text('0123456789.,-+eExF "\t#\r', max_size=5)


@settings(max_examples=300)
@given(
    st.lists(st.lists(CELLS, max_size=4), min_size=1, max_size=2),
    st.sampled_from(",; \t"),
    st.sampled_from([".", ",", ".,"]),
)
def test_the_compiled_parser_agrees_with_python_or_stands_back(table, separator, marks):
    structure = Structure(Dialect(separator, marks), 0, (0, 2), frozenset(), 3, True)
    block = "".join(separator.join(row) + "\n" for row in table).encode()
    if (parsed := parse_block(block, structure)) is not None:
        careful = rows.Rows(structure, "utf-8", set()).read(iter([block]), 0)
        np.testing.assert_allclose(parsed, careful, rtol=1e-15)


def test_the_compiled_parser_takes_plain_rows():
    structure = Structure(Dialect(";", ","), 0, (0, 1, 2), frozenset([2]), 3, True)
    parsed = parse_block(b'-1,5E-09; "2";fF\r\n;+,25;0x10;', structure)
    np.testing.assert_array_equal(parsed, [[-1.5e-9, np.nan], [2, 0.25], [255, 16]])

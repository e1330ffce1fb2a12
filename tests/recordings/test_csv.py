"""One waveform in the layouts that scopes and spreadsheets give it."""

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

COUNT, STEP_S, START_S = 200, 4e-9, -2e-7
A, B = np.random.default_rng(1).integers(-999, 999, (2, COUNT)) / 1000
T = START_S + STEP_S * np.arange(COUNT)


def body(row, times=T):
    return "".join(
        row.format(n=n, m=n + 1, t=t, us=t * 1e6, a=a, b=b, ma=a * 1e3, mb=b * 1e3, bits=n * 7 % 256) + "\n"
        for n, (t, a, b) in enumerate(zip(times, A, B, strict=False))
    )


def beside(settings, blocks=1):
    """Settings in the left three columns."""
    left = [*settings, *[",,"] * COUNT]
    return "".join(
        ",".join(f"{left[n]},{T[n]:.12f},{value:9.5f}," for value in (A[n], B[n])[:blocks]) + "\n"
        for n in range(COUNT)
    )


PLAIN = body("{t:.6e},{a},{b}")
CLEAN = "Time,CH1,CH2\n" + PLAIN
TDS = [
    "Record Length,2.0e+02,",
    "Sample Interval,4e-09,",
    "Trigger Point,50,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
]
DPO = ['"Record Length",200,"Points"', '"Sample Interval",4e-9,s', '"Trigger Point",50,"Samples"', '"",,']
LECROY = "LECROYWR640Zi,1,Waveform\nSegments,{},SegmentSize,{}\nSegment,TrigTime,TimeSinceSegment1\n"
TWO = ["CH1", "CH2"]
LAYOUTS = {
    "clean": (CLEAN, TWO),
    "no header": (PLAIN, ["1", "2"]),
    "keys and no header": ("Model,DSO\nGain,10\n" + PLAIN, ["1", "2"]),
    "titles": ("Run 7, lab 2\n\nOperator: N.N.\n" + CLEAN, TWO),
    "very many keys": ("".join(f"Key {n},{n}\n" for n in range(9000)) + CLEAN, TWO),
    "empty first title": (",1,2\n" + PLAIN, ["1", "2"]),
    "empty first title and units": (",CH1,CH2\ns,V,V\n" + PLAIN, TWO),
    "data frame": (",time,CH1,CH2\n" + body("{n},{t:.6e},{a},{b}"), TWO),
    "time last": ("CH1,CH2,Time\n" + body("{a},{b},{t:.6e}"), TWO),
    "time for each": ("t,CH1,t,CH2\n" + body("{t:.6e},{a},{t:.6e},{b}"), TWO),
    "semicolons": (CLEAN.replace(",", ";"), TWO),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), TWO),
    "decimal commas in one column": (
        "Time;CH1\n" + "".join(f"{t:e};{f'{a}'.replace('.', ',')}\n" for t, a in zip(T, A, strict=True)),
        ["CH1"],
    ),
    "a unit for a title": ("us,CH1,CH2\n" + body("{us:.3f},{a},{b}"), TWO),
    "a gap between channels": ("TIME,CH1,,TIME,CH2\n" + body("{t:.6e},{a},,{t:.6e},{b}"), TWO),
    "tabs and decimal commas": (CLEAN.replace(",", "\t").replace(".", ","), TWO),
    "quoted decimal commas": ("Time,CH1,CH2\n" + body('"{t:.6e}","{a}","{b}"').replace(".", ","), TWO),
    "blanks": ("# Time (s)  CH1 (V)  CH2 (V)\n" + body("  {t:.6e}   {a}  {b}"), TWO),
    "trailing separators": (CLEAN.replace("\n", ",,\n"), TWO),
    "blank lines": (CLEAN.replace("\n", "\n\n"), TWO),
    "footer": (CLEAN + "\nMean,0.1,0.2\nEnd\n", TWO),
    "units in cells": ("Time,CH1,CH2\n" + body("{us:.3f}us,{ma:.0f}mV,{b} V"), TWO),
    "units in titles": ("Zeit [µs];CH1 in mV;CH2/mV\n" + body("{us:.3f};{ma:.0f};{mb:.0f}"), TWO),
    "a column of dates": ("Date,Time,CH1,CH2\n" + body("2024-05-01,{t:.6e},{a},{b}"), TWO),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + "-2.1e-7,,\n" * 9000 + PLAIN + "6e-7,1,\n6.04e-7,,\n",
        ["1", "2"],
    ),
    "infiniium": (
        "Points:,200,200\nXInc:,4E-09,4E-09\nXOrg:,-2E-07,-2E-07\nData:,,\n" + body(",{a},{b}"),
        ["1", "2"],
    ),
    "rigol index": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-07,4e-09\n" + body("{n},{a},{b},"),
        TWO,
    ),
    "rigol mso5000": ("CH1(V),CH2(V),t0 = -2e-07s, tInc = 4e-09s,\n" + body("{a:+E},{b:+E},,"), TWO),
    "siglent": (
        "Record Length,Analog:200\nSample Interval,CH1:4E-09\nSource,CH1,CH2\nSecond,Value,Value\n" + PLAIN,
        TWO,
    ),
    "siglent old": ("Horizontal Scale, 0.00001\nSecond,Volt\n" + body("{t:.11f},{a}"), ["1"]),
    "picoscope": (
        "Time,Channel A,Channel B\n(us),(mV),(V)\n\n" + body("{us:.8f},{ma:.5f},{b}"),
        ["Channel A", "Channel B"],
    ),
    "digilent": (
        "#WaveForms\n#Sample rate: 2.5e+08Hz\n\nTime (s),Channel 1 (V)\n" + body("{t},{a}"),
        ["Channel 1"],
    ),
    "yokogawa": (
        '"Model Name","DLM4000"\n"TraceName","CH1  ","CH2  "\n"BlockSize",200,200\n"VUnit","V ","V "\n'
        '"SampleRate",2.5E+08,2.5E+08\n"HResolution",4E-09,4E-09\n"HOffset",-2E-07,-2E-07\n'
        '"Date","2019/11/26","2019/11/26"\n"Time","12:33:56.1","12:33:56.1"\n\n' + body(",{a:E},{b:E}"),
        TWO,
    ),
    "owon": (
        "Channel:,CH1\nTime interval :,0.004uS\nStart:,-200ns\nindex,CH1(mV)\n" + body("{m},{ma:.2f}"),
        ["CH1"],
    ),
    "lecroy": (
        LECROY.format(1, 200) + "#1,24-Feb-2016 16:34:36,0  \nTime,Ampl\n" + body("{t:.7e},{a}"),
        ["Ampl"],
    ),
    "yokogawa, four channels": (
        "TraceName,CH1,CH2,CH3,CH4,\nVUnit,V,mV,A,A,\nHResolution,4e-9,4e-9,4e-9,4e-9,\nHOffset,-2e-7,-2e-7,-2e-7,-2e-7,\n"
        "HUnit,s,s,s,s,\n" + body(",{a},{mb:.0f},{a},{b}"),
        [*TWO, "CH3", "CH4"],
    ),
    "yokogawa with times": ("TraceName,CH1,CH2\nVUnit,V,V\nHUnit,us,us\n" + body("{us:.3f},{a},{b}"), TWO),
    "an interval in the unit of time": ("XUnits,ns\nXInc,4\nXOrg,-200\nCH1,CH2\n" + body("{a},{b}"), TWO),
    "yokogawa with an empty trace": (
        "TraceName,CH1,CH3,CH2\nVUnit,mV,,V\nHResolution,4e-9\nHOffset,-2e-7\n" + body(",{ma:.0f},,{b}"),
        TWO,
    ),
    "gw instek fast": (
        "Source,CH1,Source,CH2,\nVertical Units,V,Vertical Units,V,\n"
        "Vertical Scale,2.5e-2,Vertical Scale,2.5e-1,\n"
        "Sampling Period,4e-9,\nt0,-2e-7\nTime,02-Jan-20 01:02:03,\n"
        "Mode,Fast,Mode,Fast,\nWaveform Data,,Waveform Data,,\n"
        + "".join(f"{a * 1000:.0f}, ,{b * 100:.1f}, ,\n" for a, b in zip(A, B, strict=True)),
        TWO,
    ),
    "a measured period": (
        "Frequency:,1kHz\nPeriod:,1mS\nTime interval:,4ns\nStart:,-200ns\nindex,CH1\n" + body("{m},{a}"),
        ["CH1"],
    ),
    "a rate with a unit in its key": ("t0,-2e-7\nSample Rate (MS/s),250\nCH1\n" + body("{a}"), ["CH1"]),
    "labview": (
        "Y_Unit_Label\tmV\tV\nt0\t-2e-7\nDelta_X\t4e-9\t4e-9\nX_Value\tCH1\tCH2\tComment\n"
        + body("\t{ma:.0f}\t{b}"),
        TWO,
    ),
    "labview with a time for each": (
        "Y_Unit_Label\tmV\tV\t\t\nX_Value\tCH1\tX_Value\tCH2\tComment\n"
        + body("{t:e}\t{ma:.0f}\t{t:e}\t{b}"),
        TWO,
    ),
    "units by key, and trailing separators": (
        "dt,4e-9\nt0,-2e-7\nSource,CH1,CH2\nUnits,mV,V\n" + body("{ma:.0f},{b},"),
        TWO,
    ),
    "units within names": ("TimeUs,CH1mV,U_mV_2\n" + body("{us:.3f},{ma:.0f},{mb:.0f}"), ["CH1mV", "U_mV_2"]),
    "a unit for a channel's title": ("Time (us),mV\n" + body("{us:.3f},{ma:.0f}"), ["mV"]),
    "hantek": ("#timebase=100000(ps),#voltbase=500000(uV)\n" + body("{t:E},{ma:.3f}"), ["1"]),
    "hantek in volts": (
        "#timebase=100000(ns)\n,#voltbase=500000(mv/100)\n#size=200\n" + body("{t:E},{a}"),
        ["1"],
    ),
    "settings above the columns": ("scale: 20 (ns),range: 500 (mV)\n" + body("{t:E},{a}"), ["1"]),
    "settings below the titles": (
        "t (us),CH1 (mV)\ngain=2\n# samples follow\n" + body("{us:.3f},{ma:.0f}"),
        ["CH1"],
    ),
    "a rule below the titles": ("t/us  CH1/mV\n-----  ------\n" + body("{us:.3f}  {ma:.0f}"), ["CH1"]),
    "types below the titles": ("t/us,CH1/mV\ndouble,double\n" + body("{us:.3f},{ma:.0f}"), ["CH1"]),
    "units after a blank": ("Time us,CH1 mV,CH2 mV\n" + body("{us:.3f},{ma:.0f},{mb:.0f}"), TWO),
    "units and cells after blanks": ("Time us CH1 mV CH2 V\n" + body("{us:.3f} {ma:.0f} {b}"), TWO),
    "units in titles and in cells": ("t (us),CH1 (mV)\n" + body("{us:.3f}us,{ma:.0f}mV"), ["CH1"]),
    "tektronix tds": (beside(TDS), ["CH1"]),
    "tektronix tds, two channels": (beside(TDS, 2), ["CH1", "CH1"]),
    "tektronix dpo": (beside(DPO), ["1"]),
}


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

"""Lists of symbols and fringe tables, which go through the reader of tables."""

import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import labctl
from labctl.calibrate.fringe_table import read_fringe_table
from recordings.foreign.table import rows
from recordings.model import FormatError
from recordings.symbols import read_symbols

LEVELS = [0.1, 0.4, 1, 0.7, 0.4, 1, 0.1, 0.7]


@pytest.fixture
def saved(tmp_path):
    def path_of(text):
        (tmp_path / "list").write_bytes(text.encode())
        return tmp_path / "list"

    return path_of


def lines(row, levels=LEVELS):
    return "".join(row.format(n=n, x=x, comma=str(x).replace(".", ",")) + "\n" for n, x in enumerate(levels))


@pytest.mark.parametrize(
    "text",
    [
        *(
            title + lines(row)
            for title in ("", "Pattern 7\n")
            for row in ("{x}", "{comma}", "{n},{x}", "{x};sent", "row {n},{x}", '"{comma}"')
        ),
        lines("{x}\n"),
        "s\n" + lines("{x}"),
        "level\n\n" + lines("{x}") + "\n\n,\n",
        lines("{x}", LEVELS[:4]) + "# the second half\n" + lines("{x}", LEVELS[4:]),
        "n,level\n" + lines("{n},{x}").replace("\n4,", "\n\n4,"),
        "Time (ns),level\n" + lines("{n}0,{x}"),
    ],
)
def test_symbols_in_any_layout(saved, text):
    assert read_symbols(saved(text)).tolist() == LEVELS


def test_symbols_in_other_formats(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(lines("{x}").encode()))
    np.savez(tmp_path / "a.npz", pattern=LEVELS)
    assert [read_symbols(tmp_path / name).tolist() for name in ("a.gz", "a.npz")] == [LEVELS] * 2


@pytest.mark.parametrize("cell", ["NaN", "#DIV/0!", "#N/A", "n/a", "about 0.1", "inf", "", '""', ","])
@pytest.mark.parametrize("line", [2, 3, 4, 6, 9])
def test_a_spoilt_symbol_is_not_skipped(saved, caplog, cell, line):
    path = saved("level\n" + lines("{x}", [*LEVELS[: line - 2], cell, *LEVELS[line - 1 :]]))
    if cell.strip('",') or 2 < line < 9 or (line, cell) == (9, '""'):
        with pytest.raises(FormatError, match=f"line {line}"):
            read_symbols(path)
    else:  # an empty line at either end cannot be told from spacing
        assert (len(read_symbols(path)), "Line 2 of the symbols" in caplog.text) == (7, line == 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n,level\n" + lines("{n},{x}").replace("4,0.4", "4,"), "line 6 has no level"),
        ("n,level\n" + lines("{n},{x}").replace("0,0.1", "0,"), "line 2 has no level"),
        (
            "n,level\n" + lines("{n},{x}", LEVELS * 2).replace("12,0.4\n", ""),
            "line 14: the index or the time skips",
        ),
        ("t (ns),level\n" + lines("{n}0,{x}").replace("40,0.4\n", ""), "line 6: the index or the time"),
        ("level\n" + lines("{x}").replace("\n0.7\n0.4", "\nlevel\n0.4"), "line 5: 'level'"),
        ("O" + lines("{x}")[1:], "line 1"),
        (lines("{x},{x}"), "several columns"),
    ],
)
def test_a_list_with_a_symbol_missing_is_refused(saved, text, words):
    with pytest.raises(FormatError, match=words):
        read_symbols(saved(text))


@pytest.mark.parametrize(
    ("first", "words"), [("", "Line 1 of the symbols is empty"), ("0", "as pandas writes it")]
)
def test_a_doubtful_first_line_is_told(saved, caplog, first, words):
    assert read_symbols(saved(f"{first}\n" + lines("{x}", LEVELS * 3)))[-24:].tolist() == LEVELS * 3
    assert words in caplog.text


def test_an_empty_row_far_into_a_long_list_is_refused(saved, monkeypatch):
    monkeypatch.setattr(rows, "COMPILED_FROM_BYTES", 0)
    assert len(read_symbols(saved("0\n1\n" * 30_000 + "\n\n"))) == 60_000
    with pytest.raises(FormatError, match="line 60001"):
        read_symbols(saved("0\n1\n" * 30_000 + "\n1\n0\n"))


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.sampled_from([0, 1, -1, 3, 0.25, 0.5]) | st.floats(-9, 9, width=16), min_size=2, max_size=30),
    st.sampled_from(["", "level\n", "# bits\n"]),
)
def test_any_levels_come_back(saved, levels, title):
    assert read_symbols(saved(title + lines("{x}", levels))).tolist() == levels


VOLTS = np.arange(-8, 9) / 2
POWERS = np.round(1.01 + np.sin(VOLTS), 3)


def fringe(row):
    return "".join(
        row.format(n=n + 1, v=v, mv=1000 * v, p=p, db=10 * np.log10(p), t=3 * n) + "\n"
        for n, (v, p) in enumerate(zip(VOLTS, POWERS, strict=True))
    )


@pytest.mark.parametrize(
    "text",
    [
        "Bias (V),Power (mW),Remark\n" + fringe("{v},{p},ok"),
        "Bias (V),Power (mW),Remark\n" + fringe("{v},{p}").replace("\n0.0,1.01", "\n0.0,1.01,fibre touched"),
        "No,Time (s),Bias (V),Current (mA),Power (dBm)\n" + fringe("{n},{t},{v},0.02,{db}"),
        "Power;Who;U [mV];T (°C)\n" + fringe("{p};N.N.;{mv};21"),
        "Vbias,PD (V),Laser (mA)\n" + fringe("{v},{p},80"),
        "PD (V),Bias (V)\n" + fringe("{p},{v}"),
        "bias_mV\tP_dBm\n" + fringe("{mv}\t{db}"),
        "U,P\n(mV),(dBm)\n" + fringe("{mv},{db}"),
        "Напряжение (мВ);Мощность (дБм)\n" + fringe("{mv};{db}").replace(".", ","),
        "Bias (V),Laser power (mW),PD (V)\n" + fringe("{v},10.0{n},{p}"),
        "Bias [V]  Power dBm\n" + fringe("{v}  {db}"),
        "Bias voltage (mV) Optical power (mW)\n" + fringe("{mv} {p}"),
        "V_s,PdBm\n" + fringe("{v},{db}"),
        "Bias (DC),Power\n" + fringe("{v},{p}").replace("\n0.0,1.01", "\n0.0,1.01,halfway"),
        "Note,Bias (V),Power (mW)\nstart" + fringe(",{v},{p}"),
        fringe("{n},{v},{p}"),
        fringe("{v},{p}").replace("\n0.0,", "\nafter lunch\n0.0,"),
    ],
)
def test_a_fringe_in_any_layout(saved, text):
    np.testing.assert_allclose(read_fringe_table(saved(text)), [VOLTS, POWERS], atol=1e-9)


def test_a_choice_among_powers_is_told(saved, caplog):
    found = read_fringe_table(saved("V,P1 (mW),P2 (mW),P3 (mW),mean\n" + fringe("{v},{p},1,1,1")))
    np.testing.assert_allclose(found, [VOLTS, POWERS])
    assert "'V' and 'P1 (mW)' were fitted" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (fringe("{v},{p},{db}"), "3 columns of numbers"),
        ("Current (mA),Power (mW)\n" + fringe("{v},{p}"), "no voltage"),
        ("Bias (DAC),Power (mW)\n" + fringe("{v},{p}"), "'DAC' of the bias"),
        ("V,P\n" + fringe("{v},{p}").replace("\n0.0,1.01", "\n0.0,"), "line 10 lacks"),
        ("V,P,Remark\n" + fringe("{v},{p},ok").replace("-4.0,", "NaN,"), "line 2 lacks"),
        (fringe("{p}"), "one column"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(saved, tmp_path, text, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.calibrate(table=saved(text), out=tmp_path / "c.toml")

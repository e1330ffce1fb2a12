import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labctl
from labctl.bench.load import parse_overrides, tables
from labctl.bench.salvage import salvage_outputs
from labctl.bench.template import bench_text

KEYS = [prefix + name for prefix, schema in tables() for name in schema.model_fields]


def test_init_writes_the_defaults_and_keeps_an_existing_file(cli):
    assert cli("init").status == 0
    assert labctl.load_bench("bench.toml") == labctl.load_bench()
    assert cli("init").refused(2, "exists", "--force")


def test_the_example_is_what_init_writes():
    assert (Path(__file__).parents[3] / "examples" / "bench.toml").read_text() == bench_text(
        labctl.load_bench()
    )


def test_every_commented_line_can_be_switched_on():
    table, count = "", 0
    for line in bench_text(labctl.load_bench()).splitlines():
        if found := re.fullmatch(r"(?:# )?\[(.*)\]", line):
            table = found[1]
        elif re.match(r"# \w+ = ", line):
            ((key, value),) = tomllib.loads(line[2:]).items()
            labctl.load_bench(overrides={f"{table}.{key}": value})
            count += 1
    assert count > 70


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("sweep.bandwith_hz=1e9", "did you mean sweep.bandwidth_hz"),
        ("sweeep.period_s=1", "did you mean sweep.period_s"),
        ("sim.sample_rate_hz=1e9", "did you mean scope.sample_rate_hz"),
        ("envelope.max=1.2", "envelope.max is 1.2; it must be at most 1"),
        ("envelope.nsp=90", "at most 1"),
        ("envelope.min=1", "min < max"),
        ("envelope.threshold=0.9", "at least 1/max = 1"),
        ("sweep.period_s=nan", "finite"),
        ("sweep.period_s=true", "cannot be true or false"),
        ("sweep.shape=sine", "'triangle' or 'sawtooth'"),
        ("awg.model=keysight-truform", "did you mean keysight-trueform"),
        ("scope.i_channel=1", "must differ"),
        ("sim.impairments=some", '"none", "typical"'),
        ("version=2", "upgrade labctl"),
    ],
)
def test_a_wrong_setting_names_its_cure(cli, setting, words):
    assert cli("measure", "--out", "r.h5", "--set", setting).refused(2, words)
    assert not Path("r.h5").exists()


def test_an_override_replaces_the_files_alternative(tmp_path):
    (path := tmp_path / "b.toml").write_text('[envelope]\nnsp = 0.2\n[sim]\nimpairments = "none"\n')
    bench = labctl.load_bench(path, {"envelope.threshold": 1.5, "sim.impairments.skew_s": 1e-9})
    assert (bench.envelope.nsp, bench.envelope.constraint().limit, bench.sim.impairments.base) == (
        None,
        1.5,
        "none",
    )
    with pytest.raises(labctl.InputError, match="only one of nsp and threshold"):
        labctl.load_bench(path, {"envelope.threshold": 1.5, "envelope.nsp": 0.3})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (path := tmp_path / "b.toml").write_bytes(
        line_end.join(["# 20 µs", "[sweep]", "period_s = 20e-6"]).encode(encoding)
    )
    assert labctl.load_bench(path).sweep.period_s == 20e-6


@settings(max_examples=400)
@given(
    st.sampled_from(KEYS),
    st.text(max_size=8) | st.floats().map(str) | st.sampled_from(["[]", "{}", "[1]", "{a=1}", "2020-01-01"]),
)
def test_any_value_is_taken_or_refused_in_one_line(key, text):
    message = ""
    try:
        labctl.load_bench(overrides=parse_overrides([f"{key}={text}"]))
    except labctl.InputError as error:
        message = str(error)
    assert "\n" not in message


def test_any_character_of_a_files_name_is_written_as_toml():
    bench = labctl.load_bench(overrides={"envelope.symbols_file": '\U00020bb7田 "µ"\\a.csv'})
    assert tomllib.loads(bench_text(bench))["envelope"]["symbols_file"] == bench.envelope.symbols_file


def test_tables_that_contradict_each_other_do_not_keep_the_laser_from_being_turned_off(tmp_path):
    (path := tmp_path / "b.toml").write_text(
        'awg.model = "none"\nsweep_awg.model = "none"\nlaser.resource = "no-such-port"\n'
    )
    bench, unclear = salvage_outputs(path, None)
    assert (bench.laser.resource, list(unclear)) == ("no-such-port", ["sweep_awg"])

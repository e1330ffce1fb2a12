"""Commands that look into the instruments and their drivers."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

import labctl
from labctl.cli.console import (
    BenchFile,
    Force,
    Json,
    LaserOn,
    Log,
    ManualReady,
    Rows,
    Set,
    fail,
    go_ahead,
    hands_ready,
    overrides,
    show,
)
from labctl.cli.reports import analysis_rows
from labctl.errors import InputError
from labctl.paths import claim, replacing


def doctor(
    bench: BenchFile = None, log: Log = None, set_: Set = None, force: Force = False, as_json: Json = False
) -> None:
    """Check each instrument, and turn no output on."""
    if log:
        claim(log, force, [bench] if bench else [])
    found = labctl.doctor(labctl.load_bench(bench, overrides(set_)), log=log, force=force)
    rows: Rows = [("Bench", "simulated" if found.simulated else "real")]
    for each in found.instruments:
        place = f" at {each.resource}" * bool(each.resource)
        rows.append((each.name, f"{'ok' if each.ok else 'FAILED'}: {each.identity or each.model}{place}"))
        details = {"problem": each.problem, "cure": each.cure, "old errors": "; ".join(each.errors[:3])}
        rows += [("", f"{label}: {text}") for label, text in details.items() if text]
        rows += [("", note) for note in each.notes]
        rows += [("", "its output is on")] if each.output_on else []
    show(found.to_dict(), rows, as_json)
    if not found.ok:
        fail("; ".join(f"{each.name}: {each.problem}" for each in found.instruments if not each.ok))


def off(bench: BenchFile = None, set_: Set = None, as_json: Json = False) -> None:
    """Make every output safe, whoever left it on."""
    from labctl.running.switching_off import switch_off_as_written

    found = switch_off_as_written(bench, overrides(set_))
    rows = [
        (name, state + " in the simulator only" * found.simulated) for name, state in found.outputs.items()
    ]
    show(found.to_dict(), rows, as_json)


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="From --log of measure or doctor.")],
    as_json: Json = False,
) -> None:
    """Run the drivers against a traffic log, with no instrument."""
    found = labctl.replay(log)
    rows = [("Replayed", f"{found.calls:,} calls, all as logged"), ("Outcome", found.outcome)]
    show(found.to_dict(), rows + (analysis_rows(found.analysis) if found.analysis else []), as_json)


def conform(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="awg, sweep_awg, scope, laser, bias or power_meter.")
    ],
    bench: BenchFile = None,
    laser_on: LaserOn = False,
    manual_ready: ManualReady = False,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Put one instrument's driver through the conformance suite. Outputs go on."""
    from labctl.diagnose import conformance

    settings = labctl.load_bench(bench, overrides(set_))
    manual_ready = hands_ready(settings, None, None, manual_ready)
    checks = conformance.conform(
        table, settings, laser_on=go_ahead(settings, laser_on), manual_ready=manual_ready
    )
    rows = [("ok", each.claim) if each.ok else ("FAILED", f"{each.claim}: {each.problem}") for each in checks]
    failed = sum(not each.ok for each in checks)
    show({"ok": not failed, "checks": [each.to_dict() for each in checks]}, rows, as_json)
    if failed:
        fail(f"{failed} of {len(checks)} checks failed")


def emulate(
    bench: BenchFile = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path(
        "emulated.toml"
    ),
    seconds: Annotated[float | None, typer.Option(min=0, max=1e6, help="Stop after this long.")] = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Serve the emulated instruments to other programs, until Ctrl-C."""
    from labctl.bench.template import bench_text
    from labctl.running import simulation

    settings = simulation.suited(labctl.load_bench(bench, overrides(set_)))
    if settings.scope.model == "spectrum":
        raise InputError('a card cannot be served to another program; set scope.model = "stream"')
    path = claim(out, force, [bench] if bench else [])
    with simulation.simulate(settings) as simulated:
        with replacing(path) as draft:
            draft.write_text(bench_text(simulation.with_addresses(settings, simulated)), encoding="utf-8")
        resources = {name: server.resource for name, server in simulated.servers.items()}
        show({"path": str(path), "resources": resources}, [*resources.items(), ("Wrote", str(path))], as_json)
        end_s = time.monotonic() + (math.inf if seconds is None else seconds)
        while (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.2))  # on Windows, Ctrl-C ends no wait that has no timeout


COMMANDS = (doctor, off, emulate, replay, conform)

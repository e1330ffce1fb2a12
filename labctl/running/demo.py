"""A first measurement, on the simulated bench."""

from labctl.analysis.overview_figure import overview_figure
from labctl.analysis.results import Analysis
from labctl.bench.load import Overrides, load_bench
from labctl.drawing import save_figure
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, as_path, claim
from labctl.progress import Progress, silent
from labctl.running.measurement import measure
from recordings.reader import Recording

DEMO_PERIODS = 100
_SCENE = {"sim.range_m": 5.0, "sim.velocity_mps": 1.5}


@public_errors()
def demo(
    out: PathLike = ".",
    *,
    overrides: Overrides | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Analysis:
    """Measure a target at 5 m that recedes at 1.5 m/s, and leave demo.h5 and demo.png in the folder `out`."""
    bench = load_bench(overrides=_SCENE | dict(overrides or {}))
    if not bench.is_simulated:
        raise InputError("the demo drives no real instrument; use labctl measure with a bench file")
    recording_path, picture_path = (claim(as_path(out) / name, force) for name in ("demo.h5", "demo.png"))
    result = measure(bench, periods=DEMO_PERIODS, out=recording_path, force=force, progress=progress)
    with Recording(recording_path) as recording:
        save_figure(overview_figure(recording, result), picture_path, dpi=110)
    return result

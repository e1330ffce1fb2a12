"""Run an FMCW optical wireless sensing-and-communication bench. Import this package, and none of its siblings.

>>> import labctl
>>> result = labctl.measure(labctl.load_bench(overrides={"sim.range_m": 3.0}), periods=20)
>>> round(result.range_m, 2)
3.0
"""

import importlib
import importlib.util
import sys
import types
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.errors import BenchError, BusyError, InputError, LabctlError, StoppedError, UnsafeError
from labctl.version import VERSION

if TYPE_CHECKING:
    from labctl.analysis.export import export
    from labctl.analysis.procedure import analyze
    from labctl.bench.load import load_bench
    from labctl.calibrate.procedure import calibrate
    from labctl.campaigns.batch import analyze_many
    from labctl.campaigns.procedure import campaign
    from labctl.diagnose.doctor import doctor
    from labctl.diagnose.replay import replay
    from labctl.files.importing import import_files
    from labctl.files.info import info, recover
    from labctl.files.reading import open_recording, read
    from labctl.running.demo import demo
    from labctl.running.measurement import measure
    from labctl.running.open_bench import open_bench
    from labctl.running.switching_off import off
    from labctl.theory.paper.figures import figures
    from labctl.theory.procedure import capacity, design
    from labctl.transfer.decoding import decode
    from labctl.transfer.sending import send

__version__ = VERSION
__all__ = [
    "BenchError",
    "BusyError",
    "InputError",
    "LabctlError",
    "StoppedError",
    "UnsafeError",
    "analyze",
    "analyze_many",
    "calibrate",
    "campaign",
    "capacity",
    "decode",
    "demo",
    "design",
    "doctor",
    "export",
    "figures",
    "import_files",
    "info",
    "load_bench",
    "measure",
    "off",
    "open_bench",
    "open_recording",
    "read",
    "recover",
    "replay",
    "send",
]

# Loaded on first use, to keep NumPy and Numba off the start-up of the command line.
_MODULES = {
    "analyze": "analysis.procedure",
    "analyze_many": "campaigns.batch",
    "calibrate": "calibrate.procedure",
    "campaign": "campaigns.procedure",
    "capacity": "theory.procedure",
    "decode": "transfer.decoding",
    "demo": "running.demo",
    "design": "theory.procedure",
    "doctor": "diagnose.doctor",
    "export": "analysis.export",
    "figures": "theory.paper.figures",
    "import_files": "files.importing",
    "info": "files.info",
    "load_bench": "bench.load",
    "measure": "running.measurement",
    "off": "running.switching_off",
    "open_bench": "running.open_bench",
    "open_recording": "files.reading",
    "read": "files.reading",
    "recover": "files.info",
    "replay": "diagnose.replay",
    "send": "transfer.sending",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'labctl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"labctl.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Package(types.ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        """Importing the folder `calibrate` must not hide the function of that name."""
        if not (name in _MODULES and isinstance(value, types.ModuleType)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        """Joblib and Dask send the modules that a function uses along with it, and know only plain ones."""
        return importlib.import_module, (self.__name__,)


def _refuse_shadows() -> None:
    for name in ("calibration", "drivers", "dsp", "gui", "recordings"):
        spec = importlib.util.find_spec(name)
        ours = Path(__file__).resolve().parent.parent / name / "__init__.py"
        if spec and spec.origin and (found := Path(spec.origin).resolve()) != ours:
            culprit = found.parent if found.name == "__init__.py" else found
            raise ImportError(f"{culprit} hides labctl's own package {name!r}; rename it")


sys.modules[__name__].__class__ = _Package
_refuse_shadows()

"""From a model name in the bench file to its driver: ours, or one that another package registers."""

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from drivers.errors import UnfitError

_BUILT_IN = {
    "awg": {
        "keysight-trueform": "keysight_trueform:KeysightTrueform",
        "keysight-m8190a": "keysight_m819x:KeysightM8190A",
        "keysight-m8195a": "keysight_m819x:KeysightM8195A",
        "siglent-sdg": "siglent_sdg:SiglentSdg",
        "tektronix-awg": "tektronix_awg:TektronixAwg",
    },
    "scope": {
        "keysight-infiniivision": "keysight_infiniivision:KeysightInfiniiVision",
        "keysight-infiniium": "keysight_infiniium:KeysightInfiniium",
        "tektronix-mso": "tektronix_mso:TektronixMso",
        "rigol": "rigol:Rigol",
        "lecroy": "lecroy:LeCroy",
    },
    "digitiser": {"stream": "stream:Stream", "spectrum": "spectrum:Spectrum"},
    "laser": {"itla": "itla:Itla"},
    "bias_source": {
        "keithley-2400": "keithley_2400:Keithley2400",
        "keysight-e36300": "keysight_e36300:KeysightE36300",
        "rigol-dp800": "rigol_dp800:RigolDp800",
    },
    "power_meter": {"thorlabs-pm100": "thorlabs_pm100:ThorlabsPm100"},
}


@functools.cache
def registered(group: str) -> dict[str, EntryPoint]:
    """Cached, since it reads the metadata of every installed package."""
    return {entry.name: entry for entry in entry_points(group=group)}


def load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except Exception as error:  # another package's code
        raise UnfitError(
            f"{entry.name} ({entry.value}) does not load: {error!r}; mend or reinstall it"
        ) from error


def is_known(role: str, model: str) -> bool:
    return model in _BUILT_IN[role] or model in registered(f"labctl.{role}s")


def models(role: str) -> list[str]:
    return [
        *_BUILT_IN[role],
        *(name for name in registered(f"labctl.{role}s") if name not in _BUILT_IN[role]),
    ]


def driver_class(role: str, model: str) -> Any:
    if model in _BUILT_IN[role]:
        return EntryPoint(model, f"drivers.{role}s.{_BUILT_IN[role][model]}", role).load()
    return load(registered(f"labctl.{role}s")[model])

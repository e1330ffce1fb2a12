"""From a bench file with a mistake in it, as much as it takes to turn the outputs off."""

import contextlib
from typing import Any

from labctl.bench.load import Overrides, build_bench, check_models, settings_of
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.paths import PathLike

_AWG_KEYS = ("load_ohm", "amplifier_gain", "ac_coupled", "max_voltage_v", "max_sample_rate_hz")
# The keys that only say what to send. Any other may be a misspelt address or channel, and has to be sound.
_SENDING_KEYS = {
    "laser": ("power_dbm", "max_power_dbm"),
    "awg": _AWG_KEYS,
    "sweep_awg": (*_AWG_KEYS, "amplitude_vpp"),
    "bias": ("voltage_v", "hold", "terminals"),
}


def salvage_outputs(
    source: Bench | PathLike | None, overrides: Overrides | None
) -> tuple[Bench, dict[str, str]]:
    """A bench with the outputs whose tables are sound, and the mistake in each of the others."""
    settings, kept, unclear = settings_of(source), dict[str, Any](), {}
    for name, needless in _SENDING_KEYS.items():
        own = {
            key: value
            for key, value in (overrides or {}).items()
            if key.partition(".")[0] == name and key.partition(".")[2] not in needless
        }
        if isinstance(table := settings.get(name), dict):
            table = {key: value for key, value in table.items() if key not in needless}
        try:
            # Beside those that were kept, since a table that is sound alone may contradict another.
            grown = check_models(build_bench(kept | ({} if table is None else {name: table}), own))
            kept = grown.model_dump(exclude_unset=True)
        except InputError as error:
            unclear[name] = str(error)
    # A ramp takes one channel of the sweep's AWG, and the other may be somebody else's.
    with contextlib.suppress(InputError, KeyError, TypeError):
        kind = (overrides or {}).get("sweep.source") or settings["sweep"]["source"]
        return build_bench(kept, {"sweep.source": kind}), unclear
    return build_bench(kept), unclear

"""Numbers with their units, for people to read."""

import math
import re

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_OTHER_SPELLINGS = {"Hz": ("Sa/s", "S/s", "Bd"), "Ω": ("ohm",), "°": ("deg",)}


def engineering(value: float, unit: str, digits: int = 3) -> str:
    """
    >>> engineering(0.000123, "m"), engineering(2e8, "Sa/s")
    ('123 µm', '200 MSa/s')
    """
    value = float(f"{value:.{digits}g}")
    power = min(max(3 * math.floor(math.log10(abs(value)) / 3), -12), 12) if value else 0
    return f"{value / 10**power:.{max(digits, 3)}g} {_PREFIXES[power]}{unit}"


def with_uncertainty(value: float, error: float | None, unit: str) -> str:
    """To two digits of the uncertainty.

    >>> with_uncertainty(5.000123, 0.00004, "m")
    '5.000123 ± 0.000040 m'
    """
    if not error:
        return f"{value:.4f} {unit}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 9)
    return f"{value:.{places}f} ± {error:.{places}f} {unit}"


def without_unit(text: str, unit: str) -> str:
    """A number that is typed with its unit, as a plain one. Any other text stays as it is.

    >>> [without_unit(*each) for each in (("5 GHz", "Hz"), ("10us", "s"), ("3 m", "m"), ("3 mm", "m"), ("5 GHz", "s"))]
    ['5e9', '10e-6', '3', '3e-3', '5 GHz']
    """
    spellings = "|".join(map(re.escape, (unit, *_OTHER_SPELLINGS.get(unit, ())))) if unit else "(?!)"
    found = re.fullmatch(
        rf"([-+]?[\d.]+)(?:[eE]([-+]?\d+))?\s*([pnµμumckMGT]??)(?:{spellings})", text.strip()
    )
    if found is None or (found[3] and unit.startswith("dB")):
        return text
    powers = {prefix: power for power, prefix in _PREFIXES.items()} | {"u": -6, "μ": -6, "c": -2}
    power = int(found[2] or 0) + powers[found[3]]
    return found[1] + (f"e{power}" if power else "")

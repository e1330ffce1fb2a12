"""Numbers with their units, for people to read."""

import math

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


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

"""Numbers with prefixes and units, as the headers of tables and the attributes of arrays have them."""

import re
import unicodedata

_PREFIXES = {
    "": 1.0,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
# In English and German, Russian, Chinese and Japanese.
_PREFIX_WORDS = {
    "p": "pico|piko|пико|п|皮|ピコ",
    "n": "nano|нано|н|纳|納|奈|ナノ",
    "u": "micro|mikro|микро|мк|微|マイクロ",
    "m": "milli|милли|м|毫|ミリ",
    "k": "kilo|кило|к|千|キロ",
    "M": "mega|М",
    "G": "giga|Г",
}
_WORDS = {word: prefix for prefix, words in _PREFIX_WORDS.items() for word in words.split("|")}
_BASES = {
    "s": r"s|secs?|seconds?|sek|sekunden?|с|сек|секунд[аы]?|秒",
    "V": r"v|volts?|voltage|v(?:pp|dc|ac|rms)|в|вольт|伏特?|ボルト",
    "A": r"amps?|amperes?|(?-i:A|А)",
    "W": r"watts?|(?-i:W)|вт",
    "Hz": r"hz|hertz|sa?/s|sps|гц",
}
# Any other prefix outside ASCII is micro, in whatever code page it was written.
_PREFIX = rf"({'|'.join(_WORDS)}|[fpnumkg]|[\x80-\u03ff\u2000-\u2bff\ufffd]{{1,2}}|)"
_UNITS = {base: re.compile(f"{_PREFIX}(?:{words})", re.IGNORECASE) for base, words in _BASES.items()}
_BRACKETS = str.maketrans("【】〔〕{}<>", "[][][][]")
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]](.*)")
_FOLLOWED = re.compile(r"(?:(.*) )?(?i:in) (\S+)|(.+?) ?[/,:] ?(\S+)")
_SPACED = re.compile(r"(.+?)[ -]+(\S+)|((?i:time))((?i:[munp]s))")
_EMBEDDED = re.compile(r"(?:(?<![A-Za-z])[muμ]V|(?<=[a-z])(?:[muμ]V|[MU]v))(?![A-Za-z])")  # as in CH1mV
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?) ?(\S*)")
# What says of itself that it has no scale.
_UNSCALED = re.compile(
    r"[-\d% ]*|a\.? ?u\.?|arb.*|norm.*|(adc ?)?(counts?|codes?)|adc|lsb|raw|fs|bits?|logic|bool|none|"
    r"[ad]c|[iq]|re|im|real|imag|values?|sequence",
    re.IGNORECASE,
)
TIME = re.compile(
    r"t|x|x.axis|x.value|time.*|.* time|seconds?|zeit|temps|tiempo|tempo|время|时间|時間|時刻", re.IGNORECASE
)

Unit = tuple[str, float]  # the base unit, and how many of it


def plain(text: str) -> str:
    """Full-width letters and brackets become the usual ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_BRACKETS)


def unit_of(text: str) -> Unit | None:
    """From `ms`, `(mV)`, `Volt` or `мкс`."""
    text = plain(text).strip("()[]{}<> ").removesuffix(".")
    for base, pattern in _UNITS.items():
        if found := pattern.fullmatch(text):
            other = found[1] if found[1].isascii() else "u"
            prefix = _WORDS.get(found[1]) or _WORDS.get(found[1].lower(), other)
            # Some scopes write in capitals, and none means megaseconds or megavolts.
            return base, _PREFIXES.get(prefix if base == "Hz" else prefix.lower(), 1e9)
    return ("s", 60.0) if text.lower() == "min" else None


def split_unit(title: str) -> tuple[str, Unit | None]:
    """From `CH1 (mV)`, `C1 in V`, `t/ms` or `Time us`. In `time_ms` the unit stays part of the name.

    >>> split_unit("Время, мкс"), split_unit("Channel A")
    (('Время', ('s', 1e-06)), ('Channel A', None))
    """
    if len(title) > 200:
        return title[:200], None
    text = plain(title)
    if (found := _BRACKETED.fullmatch(text)) and (unit := unit_of(found[2])):
        return (found[1] + found[3]).strip(), unit
    if (found := _FOLLOWED.fullmatch(text)) and (unit := unit_of(found[2] or found[4])):
        return found[1] or found[3] or "", unit
    if (found := _SPACED.fullmatch(text)) and (unit := unit_of(word := found[2] or found[4])):
        name = found[1] or found[3]
        # After a mere blank, A, S and NS are more often names.
        if (unit[0] == "s" and (word.islower() or TIME.fullmatch(name))) or (
            unit[0] != "s" and (unit[1] != 1 or word in ("V", "В", "W", "Hz"))
        ):
            return name, unit
    unit = unit_of(text.rpartition("_")[2]) if "_" in text else None
    if unit and unit[0] in ("s", "V", "Hz"):
        return title, unit
    return title, unit_of(found[0]) if (found := _EMBEDDED.search(text)) else None


def is_unknown_unit(text: str) -> bool:
    """Of text that stands where a unit does."""
    return not (unit_of(text) or _UNSCALED.fullmatch(plain(text).strip("()[] ")))


def unknown_unit_in(title: str) -> str:
    """What a title with no known unit has in the place of one. `V(out)` is a name."""
    text = plain(title[:200])
    found = re.fullmatch(r"(?:.{2,}|. |)[(\[]([^()\[\]]+)[)\]]", text) or re.fullmatch(
        r"(?i:time|t)[ _,:/-]+(?!(?i:axis|base|rel|abs|ch\d)$)(\D{1,4})|.+[ ,/]([^\x00-\x7f]{1,4})", text
    )
    word = found[found.lastindex or 0] if found else ""
    return word if is_unknown_unit(word) else ""


def quantity(text: str) -> float | None:
    """In the base unit, from `2.5 GSa/s`, `0,4us` or `1e-9`."""
    if len(text) > 64 or not (found := _QUANTITY.fullmatch(plain(text).strip())):
        return None
    unit = unit_of(found[2])
    factor = unit[1] if unit else _PREFIXES.get(found[2])
    return None if factor is None else float(found[1].replace(",", ".")) * factor

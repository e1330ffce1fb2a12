"""The window's own words for what the command line names by a flag or a key."""

import re

_CURES = {
    "give them with --symbols": "open the capture again with its symbols",
    "Give them with --symbols": "Open the capture again with its symbols",
    "Give the true values with --set": "Give the true values under Recording",
    "give their type with --dtype": "choose their sample type",
    "give --snr-db": "press Best for this SNR, or set envelope.snr_db under Bench",
    "that --force replaces": "that are replaced",
}
_TITLES = {"envelope.nsp": "sensing priority"}


def in_window_words(message: str) -> str:
    """
    >>> in_window_words("The range step no longer holds. Run it again with --step range.")
    'The range step no longer holds. Run it again with only that step ticked.'
    """
    if "--" in message:
        for flagged, own in _CURES.items():
            message = message.replace(flagged, own)
        message = re.sub(r"with --step \w+", "with only that step ticked", message)
    return message


def title_of(key: str) -> str:
    return _TITLES.get(key, key.rpartition(".")[2])

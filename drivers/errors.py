"""How talking to an instrument can fail. Each message names the cause and the cure."""


class InstrumentError(Exception):
    """An instrument refused, or did something other than what it was told."""

    def __init__(self, message: str, instrument: str | None = None) -> None:
        super().__init__(message)
        self.instrument = instrument  # its name on the bench


class LinkError(InstrumentError):
    """The connection failed. The next command opens it again."""


class NoTriggerError(InstrumentError):
    """The scope took no new record."""


class UnfitError(ValueError):
    """The job is beyond the instrument. Nothing was sent."""


class AbandonedError(Exception):
    """Another thread ended a wait. It is no fault of the instrument."""

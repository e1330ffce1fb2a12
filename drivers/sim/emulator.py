"""A strict SCPI instrument. A family adds a table of settings and a method for each other command."""

import functools
import inspect
import re
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from drivers.sim.device import Device
from drivers.sim.faults import Delivery, scpi_delivery
from drivers.sim.messages import Command, take_message
from drivers.sim.settings import CommandError, Setting, header_regex

Reply = str | bytes | None
_Method = TypeVar("_Method", bound=Callable[..., Reply])


def command(*patterns: str) -> Callable[[_Method], _Method]:
    """Mark a method as the handler of a header. It gets the channel for each #, then the arguments."""

    def mark(method: _Method) -> _Method:
        vars(method)["patterns"] = patterns
        return method

    return mark


@functools.lru_cache(maxsize=512)
def _signature(function: Callable[..., Reply]) -> inspect.Signature:
    return inspect.signature(function)


def _takes(handler: Callable[..., Reply], count: int) -> bool:
    """By the function behind a method, so that the cache keeps no emulator alive."""
    method: Any = getattr(handler, "func", handler)
    try:
        _signature(method.__func__).bind(*[None] * (1 + len(getattr(handler, "args", ())) + count))
    except TypeError:
        return False
    return True


class Emulator(Device):
    identity: ClassVar[str]
    channels: ClassVar[int] = 1
    # By the name that the emulator's code uses: the header as the manual spells it, and its kind.
    settings: ClassVar[dict[str, tuple[str, Setting]]] = {}

    # As messages: what `leave_on` does, and where *RST leads that differs from the settings' initial values.
    left_on: ClassVar[tuple[str, ...]] = ()
    after_reset: ClassVar[tuple[str, ...]] = ()
    # What a reply costs on the simulated clock.
    reply_s, bytes_per_s = 1e-4, 1e9

    leftover = b"+1.5E+00\n\x01\xfe#4\n\x80 the tail of a block"

    def __init__(self) -> None:
        super().__init__()
        self._values: dict[tuple[str, int], Any] = {}
        self.error_queue = [(-113, "Undefined header")]  # the last user's
        self.refused: deque[str] = deque(maxlen=100)  # unlike the error queue, no client can empty it
        self._handlers: list[tuple[re.Pattern[str], Callable[..., Reply]]] = [
            (header_regex(pattern), getattr(self, name))
            for cls in type(self).__mro__
            for name, member in vars(cls).items()
            for pattern in getattr(member, "patterns", ())
        ]
        for name, (pattern, _) in self.settings.items():
            channel = () if "#" in pattern else (1,)
            self._handlers.append((header_regex(pattern), functools.partial(self._write, name, *channel)))
            self._handlers.append(
                (header_regex(pattern + "?"), functools.partial(self._read, name, *channel))
            )

    @property
    def model(self) -> str:
        return self.identity.split(",")[1]

    def obey(self, *messages: str) -> None:
        """As if from its front panel."""
        self.consume(bytearray("\n".join(messages).encode()), True)

    def leave_on(self) -> None:
        self.obey(*self.left_on)

    def get(self, name: str, channel: int = 1) -> Any:
        return self._values.get((name, channel), self.settings[name][1].initial)

    def store(self, name: str, channel: int, value: Any) -> None:
        """Override it to couple one setting to another."""
        self._values[name, channel] = value

    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        if is_whole and not buffer.endswith(b"\n"):
            buffer += b"\n"
        deliveries = []
        while message := take_message(buffer):
            del buffer[: message[1]]
            if (reply := self.execute(message[0])) is not None:
                deliveries.append(scpi_delivery(reply, self.faults))
        return deliveries

    def execute(self, commands: list[Command]) -> bytes | None:
        """The reply to one message, with no terminator. A bad query gets none."""
        replies = []
        for entry in commands:
            try:
                reply = self.dispatch(entry)
            except CommandError as error:
                self.error_queue = [*self.error_queue, (error.code, str(error))][:20]
                self.refused.append(f"{entry.header}: {error}")
            else:
                if reply is not None:
                    replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        if not replies:
            return None
        # Only a reply takes time: its client waits for it, so the order among instruments is fixed.
        self.clock.wait(self.reply_s + sum(map(len, replies)) / self.bytes_per_s)
        return b";".join(replies)

    def dispatch(self, entry: Command) -> Reply:
        for regex, handler in self._handlers:
            if found := regex.fullmatch(entry.header):
                channels = [int(digits or 1) for digits in found.groups()]
                if not all(1 <= channel <= self.channels for channel in channels):
                    raise CommandError(-114, "Header suffix out of range")
                if not _takes(handler, len(channels) + len(entry.arguments)):
                    raise CommandError(-109, "Missing or extra parameter")
                return handler(*channels, *entry.arguments)
        raise CommandError(-113, "Undefined header")

    def _write(self, name: str, channel: int, text: str | bytes) -> None:
        if not isinstance(text, str):
            raise CommandError(-168, "Block data not allowed")
        self.store(name, channel, self.settings[name][1].parse(text))

    def _read(self, name: str, channel: int) -> str:
        return self.settings[name][1].show(self.get(name, channel))

    @command("*IDN?")
    def identify(self) -> str:
        return self.identity

    @command("*OPC?")
    def operation_complete(self) -> str:
        return "1"

    @command("*WAI")
    def wait_to_continue(self) -> None:
        """Most work is done by the time that its command is."""

    @command("*RST")
    def reset(self) -> None:
        self._values.clear()
        self.obey(*self.after_reset)

    @command("*CLS")
    def clear_status(self) -> None:
        self.error_queue = []

    @command("SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        code, text = self.error_queue.pop(0) if self.error_queue else (0, "No error")
        return f'{code:+d},"{text}"'

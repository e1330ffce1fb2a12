"""A link that plays a written conversation. It fails on a wrong message, and on one that is left over."""

from collections import deque

from drivers.transports.link import Link


def _bytes(text):
    return text if isinstance(text, bytes) else text.encode() + b"\n"


class Transcript(Link):
    """A step is a message, or a message and its reply. Text gets a line feed, and bytes stand as they are.

    Commands with two spaces between them are sent one by one.
    """

    resource = "TCPIP::transcript::INSTR"

    def __init__(self, *steps):
        self.steps, self.unread = deque(), b""
        for step in steps:
            if isinstance(step, str):
                self.steps.extend((_bytes(each), b"") for each in step.split("  "))
            else:
                self.steps.append((step, b"") if isinstance(step, bytes) else tuple(map(_bytes, step)))

    def open(self):
        pass

    def close(self):
        pass

    def write(self, message):
        assert not self.unread, f"{self.unread[:60]} was never read"
        expected, self.unread = self.steps.popleft()
        assert message == expected

    def read_bytes(self, count):
        assert 0 < count <= len(self.unread)
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def read_line(self):
        return self.read_bytes(self.unread.index(b"\n") + 1)

    def end_block(self):
        self.unread = self.unread.removeprefix(b"\n")

    def drain(self, quiet_s):
        data, self.unread = self.unread, b""
        return data

    @property
    def is_finished(self):
        return not self.steps and not self.unread


def talking(kind, identity, *steps):
    return kind(Transcript(("*IDN?", identity), ("*OPC?", "1"), *steps))

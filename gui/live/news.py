"""What labctl has to tell at once, such as the crash of an earlier run. The window takes it at each tick."""

import logging
from collections import deque


class News(logging.Handler):
    """Each item is the words, and whether an output may be on."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.items: deque[tuple[str, bool]] = deque()
        logging.getLogger("labctl").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if (
            record.exc_info and logging.lastResort
        ):  # a fault of our own, whose traceback belongs on the terminal
            logging.lastResort.handle(record)
        else:
            states = getattr(record, "outputs", {}).values()
            self.items.append((record.getMessage(), any(state != "off" for state in states)))

    def close(self) -> None:
        logging.getLogger("labctl").removeHandler(self)
        super().close()

"""Simulated time. It passes only when something on the bench takes time, so a seed fixes every sample."""


class Clock:
    def __init__(self) -> None:
        self.now_s = 0.0

    def wait(self, duration_s: float) -> None:
        self.now_s += max(duration_s, 0.0)

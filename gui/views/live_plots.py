"""The plots that follow every frame."""

from collections.abc import Sequence

import numpy as np

from dsp.base import Array
from gui.live.pictures import Image, Picture
from gui.parts.marks import Caption, Heat
from gui.parts.plot import Plot
from labctl.analysis.summary import Target

_CAPTIONS = 3


class Traces(Plot):
    def __init__(self, title: str, roles: dict[str, str], hint: str) -> None:
        super().__init__(title, ("Time", "s"), ("Signal", "V"), hint)
        self._traces = {
            role: self.trace(name, number, is_listed=len(roles) > 1)
            for number, (role, name) in enumerate(roles.items())
        }

    def draw(self, picture: Picture) -> None:
        for role, trace in self._traces.items():
            trace.draw(*picture.traces[role]) if role in picture.traces else trace.clear()
        if shown := [picture.traces[role] for role in self._traces if role in picture.traces]:
            self.set_span(0, 0, float(shown[0][0][-1]))
            self.hold(1, *(volts for _, volts in shown))


class HeatPlot(Plot):
    def __init__(self, title: str, x: tuple[str, str], y: tuple[str, str], hint: str) -> None:
        super().__init__(title, x, y, hint)
        self._heat = self.add(title, Heat(0))
        self.canvas.showGrid(x=False, y=False)

    def draw_image(self, image: Image | None, is_steady: bool) -> None:
        if image is None:
            self.clear()
            return
        left, bottom, width, height = image.box
        self._heat.draw(image)
        self.set_span(0, left, left + width)
        if is_steady:
            self.set_span(1, bottom, bottom + height)
        else:
            self.hold(1, bottom + height * np.array([0.12, 0.88]))


class Profile(Plot):
    def __init__(self) -> None:
        hint = "The echo by range, below its peak, at the velocities of the targets."
        super().__init__("Range profile", ("Range", "m"), ("Power", "dB"), hint)
        self._trace, self._targets = self.trace("Power", 0, is_listed=False), self.points("Target", 1, "t")
        self._captions = [self.add(f"Caption {number}", Caption("text")) for number in range(_CAPTIONS)]
        self._marked: Sequence[Target] | None = None

    def clear(self) -> None:
        super().clear()
        self._marked = None

    def draw(self, picture: Picture, targets: Sequence[Target]) -> None:
        if picture.profile is None:
            self.clear()
            return
        ranges_m, power_db = picture.profile
        self._trace.draw(ranges_m, power_db)
        if targets is not self._marked:
            self._marked = targets
            self.set_span(0, float(np.floor(ranges_m[0])), float(np.ceil(ranges_m[-1])))
            self.hold(1, np.array([np.median(power_db) + 2, 2]))
            self._mark(ranges_m, power_db, targets)

    def _mark(self, ranges_m: Array, power_db: Array, targets: Sequence[Target]) -> None:
        nearest = [int(np.abs(ranges_m - target.range_m).argmin()) for target in targets]
        heights_db = [float(power_db[max(each - 2, 0) : each + 3].max()) + 4 for each in nearest]
        self._targets.draw([target.range_m for target in targets], heights_db)
        for number, caption in enumerate(self._captions):
            if number < len(targets):
                range_m = targets[number].range_m
                caption.draw(
                    range_m, heights_db[number], f"{range_m:.3f} m", nearest[number] > len(ranges_m) / 2
                )
            else:
                caption.clear()

"""The plots that follow every frame."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from PySide6.QtCore import Qt

from dsp.base import Array
from gui.live.pictures import Image, Picture, image_of, unit_of
from gui.live.readings import Reading
from gui.parts.marks import Caption, Heat
from gui.parts.plot import Plot
from labctl.analysis.results import Analysis
from labctl.analysis.summary import Target

_CAPTIONS = 3
_CAPTION_PIXELS = (70, 16)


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
        if roles := [role for role in self._traces if role in picture.traces]:
            self.label_axes(("Time", "s"), ("Signal", unit_of(picture.shot, roles[0])))
            self.set_span(0, 0, float(picture.traces[roles[0]][0][-1]))
            self.hold(1, *(picture.traces[role][1] for role in roles))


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

    def draw_eye(self, reading: Reading) -> None:
        self.label_axes(("Time", "symbols"), ("APD", unit_of(reading.shot, "apd")))
        self.draw_image(reading.eye, is_steady=False)


class Waterfall(HeatPlot):
    def __init__(self) -> None:
        hint = "The range profile of the last frames shown; or after Analyse all, of the whole recording."
        super().__init__("Waterfall", ("Frames", ""), ("Range", "m"), hint)
        self._whole: Analysis | None = None

    def clear(self) -> None:
        super().clear()
        self._whole = None

    def draw(self, picture: Picture, reading: Reading | None) -> None:
        whole, self._whole = self._whole, reading.whole if reading else None
        if (found := self._whole.waterfall() if self._whole else None) is None:
            self.label_axes(("Frames", ""), ("Range", "m"))
            self.draw_image(picture.waterfall, is_steady=True)
        elif whole is not self._whole:
            steps_s = np.diff(found.time_s)
            is_even = bool(len(steps_s)) and 0 < steps_s.max() < 2 * steps_s.min()
            self.label_axes(("Time", "s") if is_even else ("Periods shown", ""), ("Range", "m"))
            across = found.time_s if is_even else np.arange(len(found.time_s))
            self.draw_image(image_of(found.power_db.T, across, found.range_m), is_steady=True)


class Profile(Plot):
    """`set_gate` gets the keys of a gate that has been dragged."""

    def __init__(self, set_gate: Callable[[Mapping[str, float | None]], None]) -> None:
        hint = (
            "The echo by range, below its peak, at the velocities of the targets. Drag the gate's two lines."
        )
        super().__init__("Range profile", ("Range", "m"), ("Power", "dB"), hint)
        self._trace, self._targets = self.trace("Power", 0, is_listed=False), self.points("Target", 1, "t")
        self.captions = [self.add(f"Caption {number}", Caption("text")) for number in range(_CAPTIONS)]
        self._marked: Sequence[Target] | None = None
        self.gate, self._set_gate, self._end_m = self.line_pair("good", Qt.PenStyle.DashLine), set_gate, 0.0
        self.gate.when_dropped(self._move_gate)

    def clear(self) -> None:
        super().clear()
        self._marked = None
        self.gate.show_at(None)

    def _move_gate(self) -> None:
        """At the far end of the axis there is no limit."""
        near_m, far_m = (float(f"{max(each, 0):.4g}") for each in sorted(self.gate.places))
        is_open = far_m >= 0.98 * self._end_m or far_m <= near_m
        self._set_gate({"ranging.min_range_m": near_m, "ranging.max_range_m": None if is_open else far_m})

    def draw(self, picture: Picture, targets: Sequence[Target]) -> None:
        if picture.profile is None:
            self.clear()
            return
        ranges_m, power_db = picture.profile
        self._trace.draw(ranges_m, power_db)
        self.remark(f"mean of {picture.frames}" if picture.frames > 1 else "")
        if targets is not self._marked:
            self._marked, gate = targets, picture.shot.bench.ranging
            self._end_m = float(f"{ranges_m[-1]:.2g}")
            self.set_span(0, min(float(ranges_m[0]), 0) - 0.02 * self._end_m, 1.02 * self._end_m)
            self.hold(1, np.array([np.nanmedian(power_db) + 2, 2]))
            self.gate.show_at((gate.min_range_m, min(gate.max_range_m or np.inf, self._end_m)))
            self._mark(ranges_m, power_db, targets)

    def _mark(self, ranges_m: Array, power_db: Array, targets: Sequence[Target]) -> None:
        places = [int(np.abs(ranges_m - target.range_m).argmin()) for target in targets]
        floor_db = float(np.nanmedian(power_db))
        heights_db = [
            float(np.nanmax([floor_db, *power_db[max(each - 2, 0) : each + 3]])) + 4 for each in places
        ]
        self._targets.draw([target.range_m for target in targets], heights_db)
        width_m, height_db = np.multiply(_CAPTION_PIXELS, self.canvas.getViewBox().viewPixelSize())
        boxes: list[tuple[float, float]] = []  # the middle of each caption
        for number, caption in enumerate(self.captions):
            caption.clear()
            if number < len(targets):
                range_m, at_db = targets[number].range_m, heights_db[number]
                usual = -1 if range_m > self._end_m / 2 else 1
                for side in (usual, -usual):
                    middle_m = range_m + side * width_m / 2
                    is_inside = 0 < range_m + side * width_m < self._end_m
                    if is_inside and all(
                        abs(middle_m - x) > width_m or abs(at_db - y) > height_db for x, y in boxes
                    ):
                        boxes.append((middle_m, at_db))
                        caption.draw(range_m, at_db, f"{range_m:.3f} m", side < 0)
                        break

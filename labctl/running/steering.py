"""Move the target and the noise of a simulated bench while it runs."""

from drivers.sim.bench import SimulatedBench
from labctl.bench.schema import Bench
from labctl.running.simulation import scene_of

_FARTHEST_TRIP_M = 5.0
_NEAREST_SHARE = 0.2  # of the range at which it set off


class Steering:
    def __init__(self, simulated: SimulatedBench) -> None:
        self._world = simulated.world
        self._start_s = self._world.now_s

    def set_scene(self, bench: Bench) -> None:
        scene = scene_of(bench)
        with self._world.lock:
            has_moved, self._world.scene = scene.reflectors != self._world.scene.reflectors, scene
        self.keep_in_view(restart=has_moved)

    def keep_in_view(self, restart: bool = False) -> None:
        """A moving target is put back before it reaches the lens or leaves the room."""
        with self._world.lock:
            target = self._world.scene.reflectors[0]
            trip_m = target.velocity_mps * (self._world.now_s - self._start_s)
            if restart or not (_NEAREST_SHARE - 1) * target.range_m < trip_m < _FARTHEST_TRIP_M:
                self._world.new_take()
                self._start_s = self._world.now_s

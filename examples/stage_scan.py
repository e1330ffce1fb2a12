"""Step a translation stage, and measure at each place. The laser is lit once.

With no argument it runs on the simulated bench. For a real one: python stage_scan.py bench.toml
"""

import sys

import labctl

bench_file = sys.argv[1] if len(sys.argv) > 1 else None
is_safe = bench_file is not None and input("Is the beam path safe? [y/N] ") == "y"

with labctl.open_bench(bench_file, laser_on=is_safe) as bench:

    def move_stage(position_mm: float) -> None:
        """Put your stage's own call here, and let it return once the stage is at rest."""
        if bench.settings.is_simulated:
            bench.apply({"sim.range_m": 5 + position_mm / 1000})
        else:
            input(f"Move the stage to {position_mm} mm, and press Enter. ")

    print("stage_mm,range_m,range_uncertainty_m")
    for position_mm in (0, 2, 4, 6, 8):
        move_stage(position_mm)
        result = bench.measure(periods=50, out=f"stage_{position_mm}mm.h5")
        print(f"{position_mm},{result.range_m},{result.range_uncertainty_m}")

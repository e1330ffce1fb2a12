"""Send levels of your own, and then a pattern of your own. It runs on the simulated bench."""

import numpy as np

import labctl

# Three levels, each as often as the others. One level a row.
pattern = np.random.default_rng(0).permutation(np.repeat([0.2, 0.6, 1.0], 10_000))
np.savetxt("pattern.csv", pattern, header="level")

shaped = {"envelope.levels": [0.2, 0.6, 1.0], "envelope.probabilities": [0.25, 0.25, 0.5]}
with labctl.open_bench(labctl.load_bench(overrides=shaped)) as bench:
    result = bench.measure(periods=100)
    print(f"Own levels:  {result.rate_bits:.3f} bit a symbol, {result.range_m:.4f} m")

    bench.apply({"envelope.symbols_file": "pattern.csv"})
    result = bench.measure(periods=100, out="own_pattern.h5")  # the recording keeps the pattern
    print(f"Own pattern: {result.rate_bits:.3f} bit a symbol, {result.range_m:.4f} m")

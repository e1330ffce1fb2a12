"""The link receiver beside OptiCommPy's equaliser and GMI (pip install OptiCommPy), on the same samples."""

import numpy as np
from common import in_turns, seconds_of, spread
from optic.comm.metrics import monteCarloGMI
from optic.dsp.equalization import ffe
from optic.utils import parameters

import labctl
from dsp.link.receiver import Receiver
from labctl.bench.envelope import envelope_symbols

SAMPLES_A_SYMBOL, FRAME_SYMBOLS, FRAMES = 4, 256_000, 100


def main() -> None:
    symbols = envelope_symbols(labctl.load_bench(overrides={"envelope.nsp": 0, "envelope.min": 0.5}))
    sent, generator = np.resize(symbols, FRAME_SYMBOLS), np.random.default_rng(0)
    light = np.convolve(sent.repeat(SAMPLES_A_SYMBOL), [0.15, 0.7, 0.15], "same")
    frames = [((light + generator.normal(0, 0.1, len(light))) * 1e4).astype(np.int16) for _ in range(FRAMES)]
    levels = np.unique(sent)
    bits = {}

    def ours() -> None:
        receiver = Receiver(200e6, 50e6, symbols, scored_share=1.0)
        for frame in frames:
            receiver.feed(frame)
        bits["ours"] = receiver.report().scores.bitwise.bits

    def peers() -> None:
        """It is given the timing and the alignment, which ours has to find."""
        settings = parameters()
        settings.nTaps, settings.SpS, settings.M, settings.nTrain, settings.mu = (
            15,
            SAMPLES_A_SYMBOL,
            4,
            20_000,
            1e-3,
        )
        centred, rates = sent - levels.mean(), []
        for frame in frames:
            equalised = ffe((frame[2:] / 1e4 - levels.mean()).astype(np.float32), centred, settings)[0]
            scored = slice(20_000, FRAME_SYMBOLS - 2)
            rates.append(monteCarloGMI(equalised[scored], centred[scored], 4, "pam")[0])
        bits["peer"] = float(np.mean(rates))

    ours_s, peer_s = in_turns(lambda: seconds_of(ours), lambda: seconds_of(peers))
    megabaud = FRAMES * FRAME_SYMBOLS / 1e6
    print(
        f"labctl: {spread(megabaud / ours_s)} MBd, GMI {bits['ours']:.3f} bit, {spread(peer_s / ours_s)} times the peer"
    )
    print(f"OptiCommPy: {spread(megabaud / peer_s)} MBd, GMI {bits['peer']:.3f} bit")


if __name__ == "__main__":
    main()

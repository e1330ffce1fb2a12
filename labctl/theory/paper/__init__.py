"""The result figures of the paper, with the Monte-Carlo study behind them."""

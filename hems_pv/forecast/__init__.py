"""The models, bands, intraday correction and backtest: numpy only, no I/O, no clock."""

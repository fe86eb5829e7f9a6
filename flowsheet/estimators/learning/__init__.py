"""The parts of `train` and `backtest`: samples, the search over networks, autoassociative networks and hybrids."""

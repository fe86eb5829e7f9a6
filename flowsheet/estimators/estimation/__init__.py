"""The parts of fitting parameters to experiments."""

"""The parts of the column: its stages, their holdup, and the search for starting values."""

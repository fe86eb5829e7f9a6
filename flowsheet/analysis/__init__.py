"""Questions put to a model alone: solve, differentiate, optimise, simulate."""

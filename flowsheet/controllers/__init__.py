"""Controllers and the closed loop."""

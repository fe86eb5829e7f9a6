"""Chooses each compound's data from the published tables, by their agreement and by physics."""

"""Sampling a model over ranges of its inputs, with exact sensitivities, to train a network that stands in for it."""

from __future__ import annotations


def slope_name(output: str, name: str) -> str:
    """The header of a column of sensitivities, which are in the units of the two columns that it names."""
    return f"d({output})/d({name})"

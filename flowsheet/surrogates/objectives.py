"""What a network is fitted to. Each objective gives the residuals of one row, in scaled variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from flowsheet.surrogates.network import Weights, forward


@dataclass(frozen=True)
class Values:
    """A row is (inputs, targets)."""

    activations: tuple[str, ...]

    def __call__(self, weights: Weights, row: Any) -> Any:
        return forward(weights, self.activations, row[0], jnp) - row[1]


@dataclass(frozen=True)
class ValuesAndSlopes:
    """A row is (inputs, targets, slopes, each slope's weight): Sobolev training (Czarnecki et al., 2017)."""

    activations: tuple[str, ...]

    def __call__(self, weights: Weights, row: Any) -> Any:
        inputs, targets, slopes, emphasis = row
        found, values = jax.jacfwd(lambda x: (forward(weights, self.activations, x, jnp),) * 2, has_aux=True)(inputs)
        return jnp.concatenate([values - targets, (emphasis * (found - slopes)).ravel()])


@dataclass(frozen=True)
class FreeRun:
    """A row is a window of (inputs, targets), through which the network runs on its own past outputs.

    The last `depth` times outputs inputs are those past outputs, the newest first. Only the window's first values
    of them are read.
    """

    activations: tuple[str, ...]
    depth: int

    def __call__(self, weights: Weights, row: Any) -> Any:
        inputs, targets = row
        count = self.depth * targets.shape[1]

        def step(past: Any, given: Any) -> Any:
            outputs = forward(weights, self.activations, jnp.concatenate([given, past]), jnp)
            return jnp.concatenate([outputs, past])[:count], outputs

        outputs = jax.lax.scan(step, inputs[0, -count:], inputs[:, :-count])[1]
        return (outputs - targets).ravel() / np.sqrt(len(targets))

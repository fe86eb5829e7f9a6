"""Fitting weights in JAX, with each optimiser's whole loop compiled. Only training imports this module.

Both minimise  mean over the training rows of |r|²  +  penalty · |weights|²,  where an objective gives the residuals
r of one row. Both return the weights at which the validation rows did best. The rows' roles are arguments, not
shapes, so folds and penalties share one compilation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from flowsheet.surrogates.network import Weights
from flowsheet.surrogates.objectives import Objective

_CHUNK_ENTRIES = 4_000_000  # of the Jacobian, held at one time
_WORTHWHILE = 0.998  # an epoch counts as progress if it cuts the validation loss to this share of the last such


@dataclass(frozen=True)
class Settings:
    """`patience` is the number of epochs without progress on the validation rows that ends a fit."""

    method: str = "lm"
    penalty: float = 0.0
    epochs: int = 300
    patience: int = 15
    rate: float = 0.01  # Adam's largest step, which falls to a hundredth along a cosine
    batch: int = 64
    seed: int = 0


@dataclass(frozen=True)
class Fit:
    """`history` has a row for the start and for each epoch: the mean squared residual in training and validation."""

    weights: Weights
    history: np.ndarray
    best_epoch: int

    @property
    def loss(self) -> float:
        return float(self.history[self.best_epoch, 1])


class _Watch(NamedTuple):
    """The state of early stopping."""

    epoch: Any
    history: Any
    best: Any
    best_epoch: Any
    mark: Any  # the validation loss at the last worthwhile progress
    stale: Any

    def after(self, flat: Any, losses: Any) -> _Watch:
        epoch = self.epoch + 1
        better, progress = losses[1] < self.history[self.best_epoch, 1], losses[1] < _WORTHWHILE * self.mark
        return _Watch(
            epoch,
            self.history.at[epoch].set(losses),
            jnp.where(better, flat, self.best),
            jnp.where(better, epoch, self.best_epoch),
            jnp.where(progress, losses[1], self.mark),
            jnp.where(progress, 0, self.stale + 1),
        )


def fit(objective: Objective, start: Weights, rows: Any, masks: Sequence[np.ndarray], settings: Settings) -> Fit:
    """Fit to `rows`, a tuple of arrays with one entry for each row. `masks` pick the training and validation rows.

    With no validation rows the cost itself is watched, so the fit runs until that stops falling.
    """
    training, shares = masks[0], np.stack([mask / (mask.sum() or 1) for mask in masks])
    flat = np.concatenate([array.ravel() for array in start.arrays])
    is_bias = [any(array is bias for bias in start.biases) for array in start.arrays]
    decay = np.repeat(np.where(is_bias, 0.0, settings.penalty), [array.size for array in start.arrays])
    shapes = start.like([array.shape for array in start.arrays])
    history = np.full((max(settings.epochs, 5000) + 1, 2), np.inf)  # mostly of one size, so that it compiles once
    watch = _Watch(np.int64(-1), history, flat, np.int64(0), np.float64(np.inf), np.int64(0))
    limits = np.array([settings.epochs, settings.patience])
    with jax.enable_x64(True):
        if settings.method == "lm":
            watch = _levenberg_marquardt(objective, shapes, flat, rows, shares, decay, limits, watch)
        else:
            order = np.random.default_rng(settings.seed).permutation(np.flatnonzero(training))
            batch = min(settings.batch, len(order))
            schedule = (np.resize(order, len(training)), len(order), settings.rate, settings.seed)
            watch = _adam(objective, shapes, batch, flat, rows, shares, decay, limits, watch, *schedule)
        watch = jax.device_get(watch)
    return Fit(_unflatten(shapes, np.array(watch.best)), watch.history[: watch.epoch + 1].copy(), int(watch.best_epoch))


def padded(arrays: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """The arrays with rows of zeros up to `count`, so that fits to a growing record share one compilation."""
    return [np.concatenate([array, np.zeros((count - len(array), *array.shape[1:]))]) for array in arrays]


def _unflatten(shapes: Weights, flat: Any) -> Weights:
    ends = np.cumsum([np.prod(shape) for shape in shapes.arrays])
    return shapes.like([flat[end - np.prod(s) : end].reshape(s) for s, end in zip(shapes.arrays, ends, strict=True)])


def _squares(objective: Objective, weights: Weights, rows: Any) -> Any:
    return jnp.sum(jax.vmap(objective, (None, 0))(weights, rows) ** 2, axis=1)


def _losses(objective: Objective, weights: Weights, rows: Any, shares: Any, penalty: Any) -> Any:
    """The training loss, and the validation loss or else the cost."""
    losses = jnp.sum(jnp.where(shares > 0, shares * _squares(objective, weights, rows), 0.0), axis=1)
    return jnp.where(shares.any(axis=1), losses, losses[0] + penalty)


def _normal_equations(objective: Objective, weights: Weights, rows: Any, shares: Any) -> tuple[Any, Any]:
    """JᵀJ and Jᵀr, summed over chunks of rows so that memory does not grow with the data."""
    width = jax.eval_shape(objective, weights, jax.tree.map(lambda array: array[0], rows)).size

    def of_row(row: Any, share: Any) -> Any:
        residuals, slopes = objective.linearized(weights, row)
        augmented = jnp.concatenate([slopes, residuals[:, None]], axis=1)
        return jnp.where(share > 0, augmented * jnp.sqrt(share), 0.0)

    def gram(chunk: Any) -> Any:
        augmented = jax.vmap(of_row)(*chunk).reshape(-1, weights.size + 1)
        return augmented.T @ augmented

    chunks = min(-(-len(shares) * width * weights.size // _CHUNK_ENTRIES), len(shares))
    if chunks == 1:
        total = gram((rows, shares))
    else:

        def split(array: Any) -> Any:
            padded = jnp.pad(array, [(0, -len(array) % chunks)] + [(0, 0)] * (array.ndim - 1))
            return padded.reshape(chunks, -1, *array.shape[1:])

        zero = jnp.zeros((weights.size + 1,) * 2)
        total = lax.scan(lambda sum_, chunk: (sum_ + gram(chunk), None), zero, jax.tree.map(split, (rows, shares)))[0]
    return total[:-1, :-1], total[:-1, -1]


@partial(jax.jit, static_argnums=(0, 1))
def _levenberg_marquardt(
    objective: Objective, shapes: Weights, flat: Any, rows: Any, shares: Any, decay: Any, limits: Any, watch: _Watch
) -> _Watch:
    """Steps solve (JᵀJ + D + μI) d = -(Jᵀr + D w), with D the penalty (Hagan and Menhaj, 1994).

    μ falls after a step that lowers the cost, and rises until one does. The first pass takes a step of zero, which
    scores the start without a second copy of the forward pass to compile.
    """

    def epoch(state: Any) -> Any:
        flat, cost, damping, curvature, gradient, watch = state

        def attempt(trial: Any) -> Any:
            damping = trial[0] * 4
            factor = lax.linalg.cholesky(curvature + jnp.diag(decay + damping), symmetrize_input=False)
            moved = flat - jax.scipy.linalg.cho_solve((factor, True), gradient)
            losses = _losses(objective, _unflatten(shapes, moved), rows, shares, decay @ moved**2)
            return damping, moved, losses[0] + decay @ moved**2, losses

        first = (damping / 4, flat, cost, jnp.zeros(2))
        damping, flat, cost, losses = lax.while_loop(lambda t: ~(t[2] < cost) & (t[0] < 1e8), attempt, first)
        curvature, gradient = _normal_equations(objective, _unflatten(shapes, flat), rows, shares[0])
        return flat, cost, jnp.fmax(damping / 3, 1e-14), curvature, gradient + decay * flat, watch.after(flat, losses)

    def unfinished(state: Any) -> Any:
        return (state[2] < 1e7) & (state[5].epoch < limits[0]) & (state[5].stale < limits[1])

    start = (flat, jnp.inf, 1.0, jnp.zeros((len(flat), len(flat))), jnp.zeros(len(flat)), watch)
    return lax.while_loop(unfinished, epoch, start)[5]


@partial(jax.jit, static_argnums=(0, 1, 2))
def _adam(
    objective: Objective,
    shapes: Weights,
    batch: int,
    flat: Any,
    rows: Any,
    shares: Any,
    decay: Any,
    limits: Any,
    watch: _Watch,
    order: Any,
    count: Any,
    rate: Any,
    seed: Any,
) -> _Watch:
    """Adam (Kingma and Ba, 2015). Each step draws its batch from the first `count` rows in `order`."""
    import optax

    moments, steps = optax.scale_by_adam(), -(-count // batch)

    def cost(flat: Any, chosen: Any) -> Any:
        squares = _squares(objective, _unflatten(shapes, flat), jax.tree.map(lambda array: array[chosen], rows))
        return shares[0, chosen] @ squares / shares[0, chosen].sum() + decay @ flat**2

    def epoch(state: Any) -> Any:
        flat, memory, watch = state
        size = rate * (0.505 + 0.495 * jnp.cos(jnp.pi * watch.epoch / limits[0]))
        # A random stride and offset through the shuffled rows mix the batches anew at far less cost than a shuffle.
        stride, offset = (jnp.abs(jnp.sin(seed + watch.epoch + jnp.array([0.5, 0.25])) * 1e6) % count).astype(int)
        stride = jnp.where(jnp.gcd(stride, count) == 1, stride, 1)

        def step(number: Any, inner: Any) -> Any:
            chosen = order[(offset + stride * (number * batch + jnp.arange(batch))) % count]
            direction, memory = moments.update(jax.grad(cost)(inner[0], chosen), inner[1])
            return inner[0] - size * direction, memory

        flat, memory = lax.fori_loop(0, jnp.where(watch.epoch < 0, 0, steps), step, (flat, memory))
        return (
            flat,
            memory,
            watch.after(flat, _losses(objective, _unflatten(shapes, flat), rows, shares, decay @ flat**2)),
        )

    def unfinished(state: Any) -> Any:
        return (state[2].epoch < limits[0]) & (state[2].stale < limits[1]) & jnp.isfinite(state[0]).all()

    return lax.while_loop(unfinished, epoch, (flat, moments.init(flat), watch))[2]

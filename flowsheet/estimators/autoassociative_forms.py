"""The two ways to build a network that reproduces readings through a layer too narrow for their noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowsheet.core.errors import SolveError
from flowsheet.core.results import Progress
from flowsheet.surrogates.network import Network, Signal, Weights, forward, random_weights, scaled, unscaled

_DECODER_WIDTH = 12
_STAGE = 500  # epochs between linearisations of the balances


@dataclass(frozen=True)
class Noise:
    """Signals on which each meter's noise has a variance of 1, and its correlation's Cholesky factor."""

    signals: tuple[Signal, ...]
    factor: np.ndarray

    def white(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.factor, scaled(self.signals, values).T).T

    def risk(self, estimate: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> float:
        """The mean of ((estimate - truth)/sigma)², found without the truth, by Stein's unbiased estimate (1981).

        For readings y with unit noise, E|f(y) - truth|² = E|f(y) - y|² + 2 div f - n.
        """
        given, step = self.white(values), 1e-4

        def mapped(white: np.ndarray) -> np.ndarray:
            return self.white(estimate(unscaled(self.signals, white @ self.factor.T)))

        with np.errstate(all="ignore"):
            found = mapped(given)
            slopes = [(mapped(given + step * unit) - found) @ unit / step for unit in np.eye(given.shape[1])]
        return float(np.mean((found - given) ** 2) + 2 * np.mean(slopes) - 1)


def principal_network(noise: Noise, values: np.ndarray, seed: int, curved: bool = True) -> tuple[Network, np.ndarray]:
    """The default form, and its learning curve. It needs no true values, and no tuning.

    The bottleneck holds the principal components of the whitened readings whose variance v is above the
    Marchenko-Pastur edge (1 + √(n/rows))², which is the most that noise alone gives. Each passes shrunk by 1 - 1/v,
    its share of signal. A decoder learns from them how the plant bends into the other directions. The noise there is
    independent of the bottleneck's, so this is a plain regression, which stops early on validation rows.
    """
    white = noise.white(values)
    centre, count = white.mean(axis=0), white.shape[1]
    variances, directions = np.linalg.eigh((white - centre).T @ (white - centre) / len(white))
    width = max(int(np.sum(variances > (1 + np.sqrt(count / len(white))) ** 2)), 1)
    variances, directions = np.fmax(variances[::-1][:width], 1.0), directions[:, ::-1][:, :width]
    # From scaled readings to codes of variance 1, and from white outputs back to scaled ones.
    encoder = np.linalg.solve(noise.factor.T, directions) / np.sqrt(variances)
    offset = -centre @ directions / np.sqrt(variances)
    decoder = (directions * (1 - 1 / variances) * np.sqrt(variances)).T @ noise.factor.T
    level = centre @ noise.factor.T + offset @ decoder
    if not curved or width == count:
        weights = Weights((encoder, decoder), (offset, centre @ noise.factor.T))
        return Network(noise.signals, noise.signals, weights, ("linear", "linear")), np.zeros((0, 2))

    from flowsheet.surrogates.fitting import Settings, fit
    from flowsheet.surrogates.objectives import Values

    others = np.linalg.qr(directions, mode="complete")[0][:, width:]
    rows = (white - centre) @ directions / np.sqrt(variances), (white - centre) @ others
    validates = np.random.default_rng(seed).permutation(len(white)) < len(white) // 5
    start = random_weights([width, _DECODER_WIDTH, count - width], seed, last=0.01)
    settings = Settings(
        "adam", penalty=2 / len(white), epochs=int(np.clip(500_000 // len(white), 20, 500)), patience=500
    )
    found = fit(Values(("tanh", "linear")), start, rows, ~validates, validates, settings)
    (inner, outer), (inner_bias, outer_bias), back = (
        found.weights.matrices,
        found.weights.biases,
        others.T @ noise.factor.T,
    )
    weights = Weights(
        (encoder, inner, outer @ back), (offset, inner_bias, level + outer_bias @ back), encoder @ decoder
    )
    return Network(noise.signals, noise.signals, weights, ("linear", "tanh", "linear")), found.history / (count - width)


@dataclass(frozen=True)
class Study:
    """The form of Galliez (2020): sigmoid, linear, sigmoid and linear layers, with a penalty on the imbalances."""

    hidden: Sequence[int] = (32, 8, 32)
    balance: float = 0.25
    penalty: float = 5e-4
    epochs: int = 6000
    seed: int = 0

    def network(
        self,
        signals: Sequence[Signal],
        values: np.ndarray,
        sigmas: np.ndarray,
        balances: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        progress: Progress | None,
    ) -> tuple[Network, np.ndarray]:
        """Full-batch Adam on inputs scaled to their range, until the outputs vary as much as the true values must.

        The balances enter linearised at the outputs, which is renewed every few hundred epochs.
        """
        from flowsheet.surrogates.fitting import Settings, fit
        from flowsheet.surrogates.objectives import ThroughModel

        low, spans = values.min(axis=0), np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1.0)
        signals = tuple(
            replace(s, centre=a, scale=b, log=False)
            for s, a, b in zip(signals, low.tolist(), spans.tolist(), strict=True)
        )
        given, activations = scaled(signals, values), ("sigmoid", "linear", "sigmoid", "linear")
        enough = np.sum(np.sqrt(np.fmax(values.var(axis=0) - np.mean(sigmas**2, axis=0), 0)) / spans)
        usual = (
            np.ma.masked_invalid(np.abs(balances(values)[0])).mean(axis=0).filled(0.0) if self.balance else np.zeros(0)
        )
        emphasis = np.sqrt(self.balance) / np.where(usual > 0, usual, np.inf)
        weights = random_weights([len(signals), *self.hidden, len(signals)], self.seed)
        weights.biases[-1][:] = given.mean(axis=0) - forward(weights, activations, given).mean(axis=0)
        everything, history = np.ones(len(given), dtype=bool), []
        for done in range(0, self.epochs, _STAGE):
            outputs = forward(weights, activations, given)
            if done and outputs.std(axis=0).sum() >= enough:
                break
            residuals, slopes = outputs - given, np.broadcast_to(np.eye(len(signals)), (*given.shape, len(signals)))
            if self.balance:
                imbalances, partials = map(np.nan_to_num, balances(unscaled(signals, outputs)))
                residuals = np.c_[residuals, imbalances * emphasis]
                slopes = np.concatenate([slopes, partials * emphasis[:, None] * spans], axis=1)
            epochs = min(_STAGE, self.epochs - done)
            settings = Settings("adam", self.penalty, epochs, patience=epochs, batch=len(given))
            rows = given[:, None], residuals, slopes, outputs
            found = fit(ThroughModel(activations), weights, rows, everything, ~everything, settings)
            if not np.isfinite(found.loss):
                raise SolveError("the training diverged", "Look for wild readings, or use a smaller --balance.")
            weights = found.weights
            history.append(found.history[:, :1])
            if progress:
                progress(done + epochs, self.epochs)
        return Network(signals, signals, weights, activations), np.concatenate(history)

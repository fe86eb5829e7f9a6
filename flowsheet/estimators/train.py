"""Training a network on a record, and judging it on rows that it never saw, beside two baselines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, Place, listed
from flowsheet.core.results import Progress, Result
from flowsheet.estimators.train_samples import Design, Samples, read_record, sample_time, samples_of, signals_of
from flowsheet.estimators.train_search import MOST_EPOCHS, Search, Task, ridge
from flowsheet.io.data import Data, DataOptions, Source
from flowsheet.surrogates.network import Network
from flowsheet.surrogates.storage import MAX_LAG, MAX_WEIGHTS
from flowsheet.units.flowsheet import Names

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ROWS = 12
TEST_SHARE = 0.15

Scores = dict[str, dict[str, float]]


@dataclass(kw_only=True, repr=False)
class Training(Result):
    """`test` scores the `network` on unseen rows, by output, and `baselines` scores simpler models on the same rows.

    `candidates` lists what was tried. `history` holds the training and the validation loss of each epoch.
    """

    network: Network
    test: Scores
    baselines: dict[str, Scores]
    rows: dict[str, int]
    candidates: list[dict[str, Any]] = field(default_factory=list)
    history: np.ndarray
    best_epoch: int
    labels: Any  # of the test rows, as are `measured` and `predicted`
    measured: np.ndarray
    predicted: np.ndarray

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        columns = {}
        for i, name in enumerate(self.test):
            unit = f" [{self.units[name]}]" * bool(self.units[name])
            columns.update({f"{name}{unit}": self.measured[:, i], f"{name} predicted{unit}": self.predicted[:, i]})
        return pd.DataFrame(columns, index=self.labels)

    def _content(self) -> dict[str, Any]:
        network = self.network
        shape = {"hidden": network.hidden, "weights": network.weights.count, "inputs": network.input_names}
        lags = [signal.lag for signal in network.inputs if signal.name not in network.output_names]
        return {
            "test": self.test,
            "baselines": self.baselines,
            "network": {**shape, "dead_time": min(lags, default=0)},
            "rows": self.rows,
            "candidates": self.candidates,
        }


def train(
    data: Source,
    inputs: Names = (),
    outputs: Names = (),
    *,
    test: Source | None = None,
    lags: int = 0,
    feedback: int = 0,
    dead_time: int | str = 0,
    horizon: int = 50,
    log: Names = (),
    hidden: Any = None,
    penalty: float | Sequence[float] | None = None,
    activation: str = "tanh",
    method: str = "auto",
    epochs: int | None = None,
    folds: int | None = None,
    seed: int = 0,
    read: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> Training:
    """Train a network from the columns `inputs` to the columns `outputs`. `result.network.save(path)` keeps it.

    With `lags`, each input is also seen 1 to `lags` rows back, all after a `dead_time` in rows (or "auto"). With
    `feedback` the network sees its own last outputs too, and is trained on free runs of `horizon` rows.
    `hidden` is the widths of the layers, as in (16, 16), or a list of such to choose from; so too for `penalty`.
    """
    is_automatic = dead_time == "auto"
    delays = {"lags": lags, "feedback": feedback, "dead_time": 1 if is_automatic else dead_time}
    counts = [whole(value, name, 0, MAX_LAG) for name, value in delays.items()]
    design = Design(names_in(inputs), names_in(outputs), counts[0], counts[1], counts[2], names_in(log))
    search = Search(
        layers_in(hidden),
        [node.number(0) for node in Node.wrap(penalty, "penalty").sequence()],
        activation,
        method,
        None if epochs is None else whole(epochs, "epochs", 1, MOST_EPOCHS),
        whole(1 if folds is None else folds, "folds", 1, 20),
        whole(horizon, "horizon", 1, 2000),
        whole(seed, "seed", 0, 2**31),
    )
    options = DataOptions().updated(read or {})
    record = read_record(data, design, options)
    if is_automatic:
        design = replace(design, dead_time=_dead_time(record, design))
    return _train(
        record, None if test is None else read_record(test, design, options, record), design, search, progress
    )


def _train(record: Data, test: Data | None, design: Design, search: Search, progress: Progress | None) -> Training:
    warnings = [*record.warnings, *(test.warnings if test else [])]
    fitting = samples_of(record, design, warnings)
    require_rows(len(fitting), FEWEST_ROWS, record.name)
    if test is None:
        is_held = held_out(len(fitting), None if design.memory else search.seed)
        fitting, unseen = fitting.rows(~is_held), fitting.rows(is_held)
    else:
        unseen = samples_of(test, design, warnings)
        require_rows(len(unseen), 1, test.name)
    task = Task(fitting, *signals_of(record, design, fitting), search)
    if constant := dict.fromkeys(s.name for s in (*task.inputs, *task.outputs) if s.low == s.high):
        warnings.append(f"{record.name}: {listed(constant)} never changes, so the network learns nothing about it")
    chosen, trials = task.best(progress)
    network = replace(chosen.network, sample_time=sample_time(record) if design.memory else None)
    predicted = forecast(network, unseen)
    guesses = {
        "constant": np.broadcast_to(fitting.targets.mean(axis=0), predicted.shape),
        "linear": forecast(task.least_squares(), unseen),
    }
    result = Training(
        network=network,
        test=scores(design.outputs, unseen.targets, predicted),
        baselines={name: scores(design.outputs, unseen.targets, guess) for name, guess in guesses.items()},
        rows={"train": len(fitting), "test": len(unseen)},
        candidates=[
            {"hidden": t.network.hidden, "penalty": t.penalty, "method": t.method, "epochs": t.best_epoch}
            | {"validation": t.loss, "chosen": t.history is chosen.history}
            for t in trials
        ],
        history=chosen.history,
        best_epoch=chosen.best_epoch,
        labels=unseen.labels,
        measured=unseen.targets,
        predicted=predicted,
        units={signal.name: signal.unit for signal in (*network.inputs, *network.outputs)},
        warnings=warnings,
        title=f"Network for {listed(design.outputs)}",
    )
    for signal, column in {s.name: (s, unseen.inputs[:, i]) for i, s in enumerate(network.inputs)}.values():
        if test is not None and (excursion := signal.excursion(column)):
            warnings.append(f"{test.name}: {excursion}")
    warnings.extend(_shortfalls(result))
    return result


def _shortfalls(result: Training) -> Iterable[str]:
    for output, score in result.test.items():
        better = [name for name, other in result.baselines.items() if other[output]["rmse"] < 0.98 * score["rmse"]]
        if not np.isfinite(score["rmse"]):
            yield f"running free on the test rows, the network's {output} grows without bound; try a longer --horizon"
        elif better and score["rmse"] > 1e-6 * np.abs(result.measured).max():
            yield f"on the test rows, the {' and the '.join(better)} baseline predicts {output} better than the network"


def forecast(network: Network, samples: Samples) -> np.ndarray:
    """The outputs for each sample. With feedback, each stretch without a gap is one free run."""
    runs = samples.runs() if any(network.feedback()) else [np.arange(len(samples))]
    return np.concatenate([network.run(samples.inputs[run]) for run in runs])


def scores(names: Iterable[str], measured: np.ndarray, predicted: np.ndarray) -> Scores:
    """The root mean squared error, the mean absolute error and Pearson's r of each column, where it is measured."""
    result = {}
    with np.errstate(all="ignore"):
        for name, seen, said in zip(names, measured.T, predicted.T, strict=True):
            seen, said = seen[np.isfinite(seen)], said[np.isfinite(seen)]
            count, varies = np.float64(len(seen)), len(seen) and np.ptp(seen) > 0 and np.ptp(said) > 0
            result[name] = {
                "rmse": float(np.sqrt(np.sum((said - seen) ** 2) / count)),
                "mae": float(np.sum(np.abs(said - seen)) / count),
                "r": float(np.corrcoef(seen, said)[0, 1]) if varies else np.nan,
            }
    return result


def held_out(count: int, seed: int | None) -> np.ndarray:
    """A mask of the rows to test on: drawn at random, or without a seed the last ones."""
    rank = np.arange(count) if seed is None else np.random.default_rng(seed).permutation(count)
    return rank >= count - max(round(TEST_SHARE * count), 2)


def require_rows(count: int, fewest: int, file: str) -> None:
    if count < fewest:
        cause = f"too few rows: {count} can be used, and at least {fewest} are needed"
        raise InputError(cause, "A row counts if it has every value, and those that its lags reach.", Place(file))


def _dead_time(record: Data, design: Design) -> int:
    """The delay, of up to 50 rows, at which a linear one-step model fits the earlier rows best."""
    longest = min(50, len(record) // 10)
    wide = replace(design, dead_time=0, lags=design.lags + longest)
    samples = samples_of(record, wide, [])
    require_rows(len(samples), FEWEST_ROWS, record.name)
    samples = samples.rows(~held_out(len(samples), None))
    x, y = (
        (part - part.mean(0)) / np.where(part.std(0) > 0, part.std(0), 1) for part in (samples.inputs, samples.targets)
    )
    column, losses = {feature: i for i, feature in enumerate(wide.features)}, []
    for delay in range(longest + 1):
        chosen = x[:, [column[feature] for feature in replace(design, dead_time=delay).features]]
        losses.append(np.mean((chosen @ ridge(chosen, y, 1e-9)[0] - y) ** 2))
    return int(np.argmin(losses))


def whole(value: Any, name: str, low: int, high: int) -> int:
    return Node.wrap(value, name).integer(low, high)


def names_in(names: Names) -> list[str]:
    """Names from a list, or from text with commas between them."""
    given = names.split(",") if isinstance(names, str) else map(str, names)
    return list(dict.fromkeys(filter(None, map(str.strip, given))))


def layers_in(hidden: Any) -> list[tuple[int, ...]]:
    """The candidates in `hidden`, which is the widths of one network or a list of those."""
    node = Node.wrap(hidden, "hidden")
    candidates = node.value if node.is_list and any(item.is_list for item in node.value) else [node] * node.given
    return list(dict.fromkeys(tuple(w.integer(1, MAX_WEIGHTS) for w in item.sequence()) for item in candidates))

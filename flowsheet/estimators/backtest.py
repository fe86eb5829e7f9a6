"""Backtests: forecast each stretch of a record from a fit to the rows before it, and compare the models."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, Place, SolveError, keeping_warnings
from flowsheet.core.options import Names, Settings
from flowsheet.core.results import CONVERGED, Progress, Result
from flowsheet.core.system import System
from flowsheet.estimators.learning.hybrid import Fitter
from flowsheet.estimators.learning.hybrid_rows import Rows
from flowsheet.estimators.readings import load_readings
from flowsheet.io.data import Source
from flowsheet.surrogates.network import Signal, forward, random_weights, scaled, unscaled
from flowsheet.units.flowsheet import Flowsheet, system_of

if TYPE_CHECKING:
    import pandas as pd

BACKTEST_KEYS = ("first", "ahead", "window")
HYBRID, PRINCIPLES, NETWORK, MEAN = "hybrid", "first principles", "plain network", "recent mean"

_DEFAULTS = {"first": "50%", "ahead": "10%", "window": "100%"}
_SHARE = re.compile(r"([0-9]{1,3}(?:\.[0-9]{1,9})?) ?%")
_PLAIN_HIDDEN, _PLAIN_PENALTY = 8, 1e-3


@dataclass(kw_only=True, repr=False)
class Backtest(Result):
    """`forecasts[model]` has a row for each of `labels` and a column for each meter, as has `measured`.

    `model` names the forecast of the model file itself, and `starts` holds the first row of each forecast stretch.
    """

    model: str
    meters: list[str]
    labels: Any
    measured: np.ndarray
    forecasts: dict[str, np.ndarray]
    starts: list[int]

    @property
    def errors(self) -> dict[str, np.ma.MaskedArray]:
        """Forecast less reading, over the rows that every model forecast, so that their scores compare."""
        raw = {name: forecast - self.measured for name, forecast in self.forecasts.items()}
        mask = ~np.isfinite(list(raw.values())).all(axis=0)
        return {name: np.ma.masked_array(error, mask) for name, error in raw.items()}

    @property
    def scores(self) -> dict[str, dict[str, dict[str, float]]]:
        """By model and meter: the error's mean absolute value, its mean and its standard deviation."""
        result = {}
        for name, error in self.errors.items():
            table = np.ma.stack([abs(error).mean(axis=0), error.mean(axis=0), error.std(axis=0)]).filled(np.nan)
            rows = (dict(zip(("mae", "bias", "deviation"), column, strict=True)) for column in table.T.tolist())
            result[name] = dict(zip(self.meters, rows, strict=True))
        return result

    @property
    def mae(self) -> dict[str, float]:
        return {tag: score["mae"] for tag, score in self.scores[self.model].items()}

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        columns = {}
        for i, tag in enumerate(self.meters):
            unit = f" [{self.units[tag]}]" * bool(self.units[tag])
            columns[tag + unit] = self.measured[:, i]
            columns.update({f"{tag} {name}{unit}": values[:, i] for name, values in self.forecasts.items()})
        return pd.DataFrame(columns, index=self.labels)

    def _content(self) -> dict[str, Any]:
        counts = {"rows": len(self.measured), "fits": len(self.starts)}
        return {"mae": self.mae, "model": self.model, "scores": self.scores, **counts}


def read_backtest(system: System, **options: Any) -> dict[str, Node]:
    """The `backtest:` section, under the options that are given."""
    system.document["backtest"].mapping(BACKTEST_KEYS)
    nodes = {}
    for key in BACKTEST_KEYS:
        choices = Node.wrap(options.get(key), key), system.document["backtest"][key], Node.wrap(_DEFAULTS[key], key)
        nodes[key] = next(node for node in choices if node.given)
        _row_count(nodes[key], 1)
    return nodes


def _row_count(node: Node, total: int) -> int:
    text = node.text().strip()
    if (share := _SHARE.fullmatch(text)) and 0 < float(share[1]) <= 100:
        return max(round(float(share[1]) / 100 * total), 1)
    if not (re.fullmatch("[0-9]{1,12}", text) and int(text)):
        raise node.error(f"`{text[:60]}` is not a number of rows", "Give a count such as 30, or a share such as 15%.")
    return int(text)


@keeping_warnings()
def backtest(
    plant: Flowsheet,
    data: Source,
    *,
    first: int | str | None = None,
    ahead: int | str | None = None,
    window: int | str | None = None,
    seed: int = 0,
    set: Settings = None,
    free: Names = (),
    read: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Fit to the `first` rows and forecast `ahead` rows from their inputs alone; then move on by as many, and repeat.

    Each fit uses all earlier rows, or the last `window` of them. Each of the three is a count, or a share as "15%".
    What is fitted is the model's network under `learn`, and the parameters under `estimate:`.
    """
    system = system_of(plant, set, free)
    nodes = read_backtest(system, first=first, ahead=ahead, window=window)
    seed = Node.wrap(seed, "seed").integer(0, 2**31)
    rows = Rows(system, load_readings(system, data, read))
    if rows.data.is_dated:
        rows.data.times(system.variables["time"].measure)  # refuses rows that are out of order
    first, ahead, window = (_row_count(nodes[key], len(rows)) for key in BACKTEST_KEYS)
    if not 2 <= first < len(rows) or window < 2:
        cause = f"cannot fit to {min(first, window):,} of {len(rows):,} rows and forecast the rest"
        raise InputError(cause, "A fit needs 2 rows at least, and must leave 1 to forecast.", Place(rows.data.name))
    starts = list(range(first, len(rows), ahead))
    plan = rows.surrogate.plan if rows.surrogate else None
    fitters = {name: Fitter(rows, seed) for name in [HYBRID] * bool(plan) + [PRINCIPLES]}
    fitted = dict.fromkeys(fitters, rows.start)
    forecasts = {name: np.full(rows.measured.shape, np.nan) for name in (*fitters, NETWORK, MEAN)}
    for done, start in enumerate(starts, 1):
        past, future = np.arange(max(start - window, 0), start), np.arange(start, min(start + ahead, len(rows)))
        past = past[rows.usable[past] & np.isfinite(rows.measured[past]).any(axis=1)]
        if len(past):
            for name, fitter in fitters.items():
                if name == HYBRID:
                    fitted[name] = fitter.fit(past, fitted[name])
                elif plan or len(rows.parameters):
                    fitted[name] = fitter.fit_levels(past[-((plan and plan.recent) or len(past)) :], fitted[name])
                forecasts[name][future] = fitter.predict(future, fitted[name])
            forecasts[NETWORK][future] = _plain_network(rows, past, future, seed)
            forecasts[MEAN][future] = _recent_mean(rows.measured[past], ahead)
        if progress:
            progress(done, len(starts))
    return _result(system, rows, fitters, forecasts, starts)


def _recent_mean(measured: np.ndarray, count: int) -> list[float]:
    columns = (column[np.isfinite(column)][-count:] for column in measured.T)
    return [column.mean() if len(column) else np.nan for column in columns]


def _plain_network(rows: Rows, past: np.ndarray, future: np.ndarray, seed: int) -> np.ndarray:
    """A network from the rows' inputs straight to the meters, stopped early on a random fifth of the past."""
    from flowsheet.surrogates.fitting import Settings, fit
    from flowsheet.surrogates.objectives import ThroughModel

    given, measured = rows.inputs if rows.inputs.size else np.zeros((len(rows), 1)), rows.measured[past]
    is_read = np.isfinite(measured)
    inputs = [Signal.spanning("", "", column) for column in given[past].T]
    outputs = [
        Signal.spanning("", "", c[np.isfinite(c)]) if np.isfinite(c).any() else Signal("", centre=np.nan)
        for c in measured.T
    ]
    start, activations = random_weights([len(inputs), _PLAIN_HIDDEN, len(outputs)], seed, last=0.1), ("tanh", "linear")
    start.matrices[0][[signal.low == signal.high for signal in inputs]] = 0.0
    validates = np.random.default_rng(seed).permutation(len(past)) < len(past) // 5
    table = (
        scaled(inputs, given[past])[:, None],
        np.zeros(measured.shape),
        is_read[:, :, None] * np.eye(len(outputs)),
        np.nan_to_num(scaled(outputs, measured)),
    )
    found = fit(ThroughModel(activations), start, table, Settings(penalty=_PLAIN_PENALTY), ~validates, validates)
    return unscaled(outputs, forward(found.weights, activations, scaled(inputs, given[future])))


def _result(
    system: System, rows: Rows, fitters: dict[str, Fitter], forecasts: dict[str, np.ndarray], starts: list[int]
) -> Backtest:
    later, model = slice(starts[0], None), next(iter(fitters))
    unsolved = sorted({r for f in fitters.values() for r, point in f.points.items() if not point and rows.usable[r]})
    status = CONVERGED
    if unsolved:
        reason = f": {rows.failure.cause}" if rows.failure else ""
        status = f"{len(unsolved):,} rows did not solve, the first at {rows.data.place(unsolved[0])}{reason}"
    result = Backtest(
        status=status,
        model=model,
        meters=[meter.tag for meter in rows.meters],
        labels=rows.data.labels[later],
        measured=rows.shown(rows.measured[later]),
        forecasts={name: rows.shown(values[later]) for name, values in forecasts.items()},
        starts=starts,
        units={meter.tag: meter.measure.text for meter in rows.meters},
        warnings=[*system.warnings, *rows.warnings, *rows.concerns(fitters[model].points)],
        title=system.title,
    )
    if not all(fitter.settled for fitter in fitters.values()):
        result.warnings.append("some fits were still improving when they stopped")
    if not result.errors[model].count():
        raise SolveError("no row has both a forecast and a reading", "" if result.converged else status)
    return result

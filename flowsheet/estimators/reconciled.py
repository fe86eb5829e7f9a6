"""The result of reconciling: arrays over all rows, and each row in full on request."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtri

from flowsheet.core.errors import SolveError
from flowsheet.core.results import CONVERGED, Result, look_up
from flowsheet.core.system import System
from flowsheet.estimators.readings import Readings
from flowsheet.estimators.reconciliation.advice import Uncertainty, uncertainty
from flowsheet.estimators.reconciliation.balances import Imbalance, leak_tests, nodal_tests
from flowsheet.estimators.reconciliation.general import RowFit
from flowsheet.estimators.reconciliation.history import MeterRecord, meter_records
from flowsheet.estimators.reconciliation.job import Job
from flowsheet.estimators.reconciliation.methods import CONFIDENCE, Outcomes, Rows, reconcile_rows

if TYPE_CHECKING:
    import pandas as pd


def chi_square_limit(redundancy: Any) -> Any:
    return np.where(redundancy > 0, chdtri(np.maximum(redundancy, 1), 1 - CONFIDENCE), 0.0 * redundancy)


class Row:
    """One reconciled row. `row[name]` is a variable's value in its own unit, and NaN if it is unobservable."""

    def __init__(self, result: Reconciled, number: int) -> None:
        self._job, self._system, self._number, self._readings = result.job, result.system, number, result.readings
        self._outcome = outcome = result.outcomes[number : number + 1]
        self.label = result.labels[number]
        self.status: str = outcome.status[0]
        self.objective = float(outcome.objective[0])
        self.redundancy = int(outcome.redundancy[0]) if self.status == CONVERGED else None
        self.limit = float(chi_square_limit(outcome.redundancy)[0])
        self.passed = (not self.redundancy or self.objective <= self.limit) if self.status == CONVERGED else None
        self.steady = None if result.steady is None else bool(result.steady[number])
        self.suspects = suspect_groups(result.system.meters.tags, outcome.ranks[0])

    def __getitem__(self, name: str) -> float:
        return look_up(self.values, name)

    def __repr__(self) -> str:
        return f"<Row {self.label}: {self.status}, chi-square {self.objective:.4g}, suspects {self.suspects}>"

    def _fit(self, readings: np.ndarray, sigmas: np.ndarray) -> RowFit | None:
        if self.status != CONVERGED:
            return None
        try:
            return self._job.general.fit_row(readings, sigmas, self._readings.inputs[self._number])
        except SolveError:
            return None

    @cached_property
    def _final(self) -> RowFit | None:
        return self._fit(self._outcome.used_readings[0], self._outcome.used_sigmas[0])

    @cached_property
    def _raw(self) -> RowFit | None:
        return self._fit(self._readings.values[self._number], self._readings.sigmas[self._number])

    @cached_property
    def _si(self) -> tuple[np.ndarray, np.ndarray]:
        if self._final is None:
            return (np.full(len(self._system.values), np.nan),) * 2
        variances = self._final.variances(self._job.problem.intensive)
        return np.where(np.isnan(variances), np.nan, self._final.values), np.sqrt(variances)

    @cached_property
    def values(self) -> dict[str, float]:
        return self._system.report(self._si[0])

    @cached_property
    def sigmas(self) -> dict[str, float]:
        variables, sigmas = self._system.variables, self._si[1].tolist()
        return {name: sigmas[variables.index[name]] / variables[name].measure.factor for name in variables.names()}

    @property
    def unobservable(self) -> list[str]:
        return [name for name, value in self.values.items() if math.isnan(value)] if self._final else []

    @property
    def settings(self) -> dict[str, float]:
        """The reconciled value of each specification that this row moved, for `set=` in another job."""
        problem, values = self._job.problem, self._si[0]
        positions = [i for i in [*problem.freed.tolist(), *problem.input_positions.tolist()] if not np.isnan(values[i])]
        return {problem.given.name(i): float(self._system.variables[i].measure.from_si(values[i])) for i in positions}

    @cached_property
    def meters(self) -> dict[str, dict[str, Any]]:
        outcome, meters, count = self._outcome, self._system.meters, len(self._system.meters)
        measured, factors, offsets = self._readings.values[self._number], meters.factors, meters.offsets
        checked = np.where(np.isnan(outcome.biases[0]), "nonredundant", "redundant")
        columns = {
            "measured": (measured - offsets) / factors,
            "reconciled": (outcome.values[0, :count] - offsets) / factors,
            "sigma": self._readings.sigmas[self._number] / factors,
            "sigma_reconciled": outcome.sigmas[0, :count] / factors,
            "z": outcome.z[0],
            "class": np.where(np.isnan(measured), "missing", checked if self.status == CONVERGED else "unknown"),
            "bias": outcome.biases[0] / factors,
            "bias_sigma": outcome.bias_sigmas[0] / factors,
        }
        entries = zip(*(column.tolist() for column in columns.values()), strict=True)
        return {tag: dict(zip(columns, entry, strict=True)) for tag, entry in zip(meters.tags, entries, strict=True)}

    @cached_property
    def nodal_tests(self) -> list[Imbalance]:
        return nodal_tests(self._system, self._raw) if self._raw else []

    @cached_property
    def leaks(self) -> list[Imbalance]:
        """The leaks that would explain this row, if it has suspects or fails the global test."""
        if (self.passed and not self.suspects) or self._raw is None:
            return []
        return [leak for leak in leak_tests(self._system, self._raw) if not leak.passed]

    @cached_property
    def uncertainties(self) -> dict[str, Uncertainty]:
        """For each expression under `of` or `reconcile.report`, its interval, its sources and the best new meters."""
        reported, fit = self._job.problem.reported, self._final
        return {name: uncertainty(self._system, fit, position) for name, position in reported.items()} if fit else {}

    def to_dict(self) -> dict[str, Any]:
        def described(items: list[Imbalance]) -> list[dict[str, Any]]:
            return [{**asdict(item), "z": item.z, "ci95": item.ci95} for item in items]

        return {
            "label": plain_label(self.label),
            **{key: getattr(self, key) for key in ("status", "objective", "redundancy", "steady", "suspects")},
            "global_test": {"limit": self.limit, "passed": self.passed},
            **{key: getattr(self, key) for key in ("meters", "values", "sigmas")},
            "nodal_tests": described(self.nodal_tests),
            "leaks": described(self.leaks),
            "uncertainties": {name: {**asdict(u), "ci95": u.ci95} for name, u in self.uncertainties.items()},
        }


class _RowList(Sequence[Row]):
    def __init__(self, result: Reconciled) -> None:
        self._result = result

    def __len__(self) -> int:
        return len(self._result.outcomes)

    def __getitem__(self, which: Any) -> Any:
        chosen = range(len(self))[which]
        return Row(self._result, chosen) if isinstance(chosen, int) else [self[number] for number in chosen]


@dataclass(kw_only=True, repr=False)
class Reconciled(Result):
    """`table` has a line for each row of data, `rows[i]` gives one in full, and `summary` has a line for each meter."""

    job: Job
    readings: Readings
    outcomes: Outcomes
    steady: np.ndarray | None
    frozen: dict[str, int]

    @staticmethod
    def of(
        job: Job, readings: Readings, outcomes: Outcomes, steady: np.ndarray | None, frozen: dict[str, int]
    ) -> Reconciled:
        system = job.problem.system
        result = Reconciled(
            job=job, readings=readings, outcomes=outcomes, steady=steady, frozen=frozen, title=system.title
        )
        result.units = {**system.units(), **{meter.tag: meter.measure.text for meter in system.meters.items}}
        result.warnings = [*system.warnings, *readings.warnings]
        if (last := result.last_row) and last._final:
            result.warnings = [*system.audit(last._final.values), *readings.warnings]
        return result

    @property
    def system(self) -> System:
        return self.job.problem.system

    @property
    def labels(self) -> pd.Index:
        return self.readings.data.labels

    @property
    def rows(self) -> Sequence[Row]:
        return _RowList(self)

    @cached_property
    def last_row(self) -> Row | None:
        """The last row that converged."""
        converged = np.flatnonzero(self.outcomes.status == CONVERGED)
        return Row(self, int(converged[-1])) if len(converged) else None

    @property
    def settings(self) -> dict[str, float]:
        """The `settings` of the last row that converged."""
        return self.last_row.settings if self.last_row else {}

    @cached_property
    def median_row(self) -> Row | None:
        """The medians of the last quarter of the readings, reconciled as one row. A lasting leak shows best there."""
        recent = self.readings.rows(slice(-(len(self.readings) // 4 + 1), None))
        rows = Rows(recent.values, recent.sigmas, recent.inputs).median()
        readings = replace(recent.rows([-1]), values=rows.readings, sigmas=rows.sigmas, inputs=rows.inputs)
        return replace(
            self, readings=readings, outcomes=reconcile_rows(self.job.general, "wls", rows), steady=None
        ).last_row

    @cached_property
    def passed(self) -> np.ndarray:
        """Which rows pass the global test."""
        redundancy = np.nan_to_num(self.outcomes.redundancy, nan=-1).astype(int)
        limits = chi_square_limit(np.arange(redundancy.max(initial=0) + 1))
        return (redundancy == 0) | (self.outcomes.objective <= limits[redundancy])

    @cached_property
    def records(self) -> list[MeterRecord]:
        present = ~np.isnan(self.readings.values)
        return meter_records(self.system.meters, self.outcomes, present, self.labels, self.frozen)

    @property
    def summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([asdict(record) for record in self.records]).set_index("tag")

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        outcomes, meters, extras = self.outcomes, self.system.meters, self.job.problem.extras
        measures = {meter.tag: meter.measure for meter in meters.items}
        measures.update({name: self.system.variables[position].measure for name, position in extras.items()})
        columns = {name: m.from_si(outcomes.values[:, i]) for i, (name, m) in enumerate(measures.items())}
        suspects = np.full(len(outcomes), "", dtype=object)
        flagged = np.flatnonzero(outcomes.ranks.any(axis=1))
        patterns, which = np.unique(outcomes.ranks[flagged], axis=0, return_inverse=True)
        texts = ["; ".join(" or ".join(group) for group in suspect_groups(meters.tags, ranks)) for ranks in patterns]
        suspects[flagged] = np.array(texts, dtype=object)[which.ravel()]
        overall = {
            "chi_square": outcomes.objective,
            "redundancy": outcomes.redundancy,
            "passed": self.passed,
            **({} if self.steady is None else {"steady": self.steady}),
            "suspects": suspects,
            "status": outcomes.status,
        }
        columns.update({f"{name} (row)" if name in measures else name: column for name, column in overall.items()})
        columns.update(
            {f"{name} sigma": outcomes.sigmas[:, i] / m.factor for i, (name, m) in enumerate(measures.items())}
        )
        columns.update({f"{tag} z": outcomes.z[:, i] for i, tag in enumerate(meters.tags)})
        return pd.DataFrame(columns, index=self.labels.rename(self.readings.data.time_name or "row"), copy=False)

    def _content(self) -> dict[str, Any]:
        summary = (
            {r.tag: {**asdict(r), "since": plain_label(r.since)} for r in self.records} if len(self.rows) > 1 else {}
        )
        return {"method": self.job.method, "rows": [row.to_dict() for row in self.rows], "summary": summary}


def suspect_groups(tags: Sequence[str], ranks: np.ndarray) -> list[list[str]]:
    return [sorted(tags[i] for i in np.flatnonzero(ranks == rank).tolist()) for rank in np.unique(ranks[ranks > 0])]


def plain_label(label: Any) -> Any:
    return label if label is None or isinstance(label, int | float | np.number) else str(label)

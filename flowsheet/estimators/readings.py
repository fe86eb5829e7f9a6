"""A data file matched to a model: the meters' readings and the rows' inputs, in SI."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowsheet.core.errors import InputError, Place, listed
from flowsheet.core.measures import Measure
from flowsheet.core.system import System
from flowsheet.io.data import Data, Source, read_data, read_data_options


@dataclass(frozen=True)
class Readings:
    """`values` and `sigmas` have a column for each of the System's meters, and `inputs` one for each `input_positions`.

    A missing cell is NaN. The sigma of a meter that states no uncertainty is 0.
    """

    data: Data
    values: np.ndarray
    sigmas: np.ndarray
    input_positions: np.ndarray
    inputs: np.ndarray
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, which: Any) -> Readings:
        """The rows that a slice, a mask or a list of positions picks."""
        arrays = {name: getattr(self, name)[which] for name in ("values", "sigmas", "inputs")}
        return replace(self, data=self.data.rows(which), **arrays)


def load_data(system: System, source: Source | None, read: Mapping[str, str] | None = None) -> Data:
    """Read the columns that name a meter or a fixed variable. With no source, the meters' `value`s are one row."""
    meters, variables = system.meters, system.variables
    wanted: dict[str, Measure | None] = {meter.tag: meter.measure for meter in meters.items}
    if source is None:
        return _row_from_model(system, wanted)
    for name in variables.names():
        if system.fixed[variables.index[name]]:
            wanted.setdefault(name, variables[name].measure)
    return read_data(source, wanted, read_data_options(system.document["data"]).updated(read or {}))


def _row_from_model(system: System, measures: dict[str, Measure | None]) -> Data:
    import pandas as pd

    row = np.array([[meter.measure.from_si(meter.value) for meter in system.meters.items]])
    if np.isnan(row).all():
        raise InputError("there are no readings", "Name a data file, or give the meters a `value`.")
    return Data(system.document.place.file, list(measures), row, measures, pd.RangeIndex(1, 2), np.ones(1, dtype=int))


def match(system: System, data: Data) -> Readings:
    meters, columns = system.meters, {name: i for i, name in enumerate(data.names)}
    values = np.full((len(data), len(meters)), np.nan)
    for number, meter in enumerate(meters.items):
        if meter.tag in columns:
            values[:, number] = meter.measure.to_si(data.values[:, columns[meter.tag]])
    tags = set(meters.tags)
    names = [name for name in data.names if name not in tags]
    inputs = np.empty((len(data), len(names)))
    for number, name in enumerate(names):
        inputs[:, number] = system.variables[name].measure.to_si(data.values[:, columns[name]])
    warnings = list(data.warnings)
    if data.ignored:
        warnings.append(f"{data.name}: these columns match no meter and no fixed variable: {listed(data.ignored, 20)}")
    if absent := [tag for tag in meters.tags if tag not in columns]:
        if len(absent) == len(meters):
            cause = f"no column is named after a meter: {listed(absent, 20)}"
            raise InputError(cause, "Head each column of readings with its meter's tag.", Place(data.name))
        warnings.append(f"{data.name}: these meters have no column: {listed(absent, 20)}")
    positions = np.array([system.find(name) for name in names], dtype=int)
    return Readings(data, values, _sigmas(system, values, warnings), positions, inputs, warnings)


def load_readings(system: System, source: Source | None, read: Mapping[str, str] | None = None) -> Readings:
    """Call this before freeing anything, since it is the fixed variables that a column may set."""
    return match(system, load_data(system, source, read))


def _sigmas(system: System, values: np.ndarray, warnings: list[str]) -> np.ndarray:
    """A reading of zero with only a rel_sigma gets a thousandth of the usual sigma, so that it can still be tested."""
    sigmas, dimensions = system.meters.sigmas(values), [meter.measure.dimension for meter in system.meters.items]
    for number in np.flatnonzero((sigmas == 0).any(axis=0)).tolist():
        meter, column = system.meters.items[number], sigmas[:, number]
        if meter.has_uncertainty:
            alike = column if (column > 0).any() else sigmas[:, [d == dimensions[number] for d in dimensions]]
            usual = np.median(alike[alike > 0]) if (alike > 0).any() else meter.rel_sigma * meter.measure.factor
            column[column == 0] = 1e-3 * usual
            warnings.append(f"{meter.tag} reads zero, which rel_sigma alone makes all but exact. Give it a sigma too.")
    return sigmas

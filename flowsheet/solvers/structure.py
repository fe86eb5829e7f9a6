"""What the pattern of the Jacobian alone reveals: the parts with too many or too few equations, and an order."""

from __future__ import annotations

from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


@dataclass(frozen=True)
class Partition:
    """The Dulmage-Mendelsohn partition, as masks over the rows and columns of an incidence matrix.

    The over-determined part is reached by alternating paths from the rows that a maximum matching leaves out, and
    the under-determined part from the columns (Pothen and Fan, ACM TOMS 16, 1990). Neither depends on the matching.
    """

    column_of_row: np.ndarray  # the matching, with -1 for a row that is left out
    over_rows: np.ndarray
    under_rows: np.ndarray
    under_columns: np.ndarray

    @property
    def surplus(self) -> int:
        return int((self.column_of_row < 0).sum())

    @property
    def shortfall(self) -> int:
        return len(self.under_columns) - int((self.column_of_row >= 0).sum())


def partition(incidence: sparse.sparray) -> Partition:
    matrix = sparse.csr_array(incidence)
    row_count, column_count = matrix.shape
    column_of_row = csgraph.maximum_bipartite_matching(matrix, "column") if matrix.nnz else np.full(row_count, -1)
    matched = np.flatnonzero(column_of_row >= 0)
    row_of_column = np.full(column_count, -1)
    row_of_column[column_of_row[matched]] = matched
    over_rows = _alternating_reach(matrix, row_of_column, column_of_row < 0)
    under_columns = _alternating_reach(matrix.T, column_of_row, row_of_column < 0)
    under_rows = np.zeros(row_count, dtype=bool)
    under_rows[matched] = under_columns[column_of_row[matched]]
    return Partition(column_of_row, over_rows, under_rows, under_columns)


def needed_rows(incidence: sparse.sparray, columns: np.ndarray) -> np.ndarray:
    """A mask of the rows that constrain `columns`: all but those that only compute other variables from them.

    A row can go if it is matched to a column that none of the remaining rows, and none of `columns`, depends on.
    """
    matrix = sparse.csr_array(incidence)
    others = np.ones(matrix.shape[1], dtype=bool)
    others[columns] = False
    return partition(matrix[:, others]).over_rows


def upstream_rows(incidence: sparse.sparray, columns: np.ndarray) -> np.ndarray:
    """A mask of the rows of a square, structurally regular system that it takes to compute `columns`."""
    column_of_row = partition(incidence).column_of_row
    return _alternating_reach(sparse.csr_array(incidence), np.argsort(column_of_row), np.isin(column_of_row, columns))


def block_order(incidence: sparse.sparray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each irreducible block of a square, structurally regular system, in solving order."""
    matrix = sparse.csr_array(incidence)
    if not matrix.shape[0]:
        return []
    column_of_row = partition(matrix).column_of_row
    needs = sparse.coo_array(matrix[:, column_of_row])  # row i needs the variable that row j computes
    count, labels = csgraph.connected_components(needs, connection="strong")
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for block, needed in set(zip(labels[needs.row].tolist(), labels[needs.col].tolist(), strict=True)):
        if block != needed:
            sorter.add(block, needed)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [(members[block], column_of_row[members[block]]) for block in sorter.static_order()]


def _alternating_reach(matrix: sparse.sparray, partner: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The rows that `seeds` lead to, going from a row to its columns and from a column to its matched row."""
    count, entries = len(seeds), sparse.coo_array(matrix)
    reached = np.zeros(count + 1, dtype=bool)
    if seeds.any():
        onward = partner[entries.col] >= 0
        sources = np.concatenate([entries.row[onward], np.full(seeds.sum(), count)])
        targets = np.concatenate([partner[entries.col[onward]], np.flatnonzero(seeds)])
        paths = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(count + 1, count + 1))
        reached[csgraph.breadth_first_order(paths, count, return_predecessors=False)] = True
    return reached[:count]

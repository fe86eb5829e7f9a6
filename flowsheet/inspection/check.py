"""Checking a model without solving it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from flowsheet.core.errors import SpecificationError
from flowsheet.core.results import Result
from flowsheet.inspection.sections import JOB_SECTIONS
from flowsheet.solvers.diagnosis import require_square
from flowsheet.units.flowsheet import Flowsheet, Names, Settings, system_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, repr=False)
class Check(Result):
    """The counts of unknowns and of equations, and the specifications as text."""

    variables: int
    equations: int
    specifications: dict[str, str]

    @property
    def degrees_of_freedom(self) -> int:
        return self.variables - self.equations

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([self._content()]).set_index("variables")

    def _content(self) -> dict[str, Any]:
        return {"variables": self.variables, "equations": self.equations, "degrees_of_freedom": self.degrees_of_freedom}


def check(plant: Flowsheet, *, set: Settings = None, free: Names = ()) -> Check:
    """Check every section, and count the unknowns and equations. If they differ, the error says what to fix or free.

    A model that has meters and fixes nothing can still be reconciled, so that is only a warning.
    """
    system = system_of(plant, set, free)
    for name, (_, read) in JOB_SECTIONS.items():
        if system.document[name].given:
            read(system.copy())
    given = {system.name(i): system.show(i, system.values[i]) for i in sorted(system.origins) if system.fixed[i]}
    result = Check(
        variables=int((~system.fixed).sum()),
        equations=len(system.rows()),
        specifications=given,
        warnings=system.warnings,
        title=system.title,
    )
    try:
        require_square(system)
    except SpecificationError as error:
        error.result = result
        if not (system.meters and result.degrees_of_freedom > 0 and not system.origins):
            raise
        result.warnings.append(f"{error.cause} to solve, but it can be reconciled")
    return result

"""Derivatives, with their units and as elasticities."""

from flowsheet.analysis.sensitivity import Sensitivity
from flowsheet.report.page import Page, Table, view


@view.register
def _(result: Sensitivity) -> Page:
    values, units = result.values, result.units
    rows = [
        [
            of,
            wrt,
            slope,
            f"{units[of] or 1} per {units[wrt] or 1}",
            slope * values[wrt] / values[of] if values[of] else None,
        ]
        for of, row in result.jacobian.items()
        for wrt, slope in row.items()
    ]
    columns = ["of", "with respect to", "derivative", "unit", "% per %"]
    page = Page(result.title, "Exact derivatives at the steady state.", parts=[Table("Jacobian", columns, rows)])
    for of, matrix in (result.hessian or {}).items():
        page.parts.append(
            Table(f"Hessian of {of}", ["", *matrix], [[wrt, *row.values()] for wrt, row in matrix.items()])
        )
    return page

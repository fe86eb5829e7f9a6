"""The counts and the specifications of a checked model."""

from flowsheet.inspection.check import Check
from flowsheet.report.page import Page, Table, view


@view.register
def _(result: Check) -> Page:
    verdict = (
        f"{result.variables} unknowns, {result.equations} equations, {result.degrees_of_freedom} degrees of freedom."
    )
    table = Table("Specifications", ["variable", "value"], list(result.specifications.items()))
    return Page(result.title, verdict, "warn" if result.degrees_of_freedom else "good", parts=[table])

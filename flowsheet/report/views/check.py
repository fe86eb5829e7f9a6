"""The counts, the specifications and the property data of a checked model."""

from typing import Any

from flowsheet.inspection.check import Check
from flowsheet.report.page import Page, Table, Tone, view


@view.register
def _(result: Check) -> Page:
    verdict = (
        f"{result.variables} unknowns, {result.equations} equations, {result.degrees_of_freedom} degrees of freedom."
    )
    tables = [Table("Specifications", ["variable", "value"], list(result.specifications.items()))]
    if result.properties:
        tables.append(_properties(result.properties))
    elif result.properties is not None:
        verdict += " The model has no property data."
    return Page(result.title, verdict, "warn" if result.degrees_of_freedom else "good", parts=[*tables])


def _properties(data: list[dict[str, Any]]) -> Table:
    rows = [
        [
            datum["of"],
            datum["property"] if datum["T"] is None else f"{datum['property']} at {datum['T']:.5g} K",
            datum["value"],
            datum["unit"],
            f"{datum['source']}; doubtful: {datum['doubt']}" if datum["doubt"] else datum["source"],
        ]
        for datum in data
    ]
    tones: list[Tone] = ["warn" if datum["doubt"] else "plain" for datum in data]
    return Table(
        "Properties", ["of", "property", "value", "unit", "source"], rows, tones=tones, terminal_rows=len(rows)
    )

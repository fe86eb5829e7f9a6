"""The list of examples, or where one was copied."""

from pathlib import Path

from flowsheet.io.examples import Examples
from flowsheet.report.page import Page, Table, view


@view.register
def _(result: Examples) -> Page:
    if result.model:
        return Page("Example", f"Copied {result.model}. {Path(result.model).with_name('README.md')} has its commands.")
    table = Table("", ["name", "what it shows"], list(result.examples.items()))
    return Page("Examples", "Copy one with `flowsheet example NAME`.", "plain", parts=[table])

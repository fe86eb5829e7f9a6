"""An optimum: what was chosen, what holds it back and at what price, and then the steady state."""

from flowsheet.analysis.optimize import Optimized
from flowsheet.report.page import Page, Table, view
from flowsheet.report.views.solve import steady_parts


@view.register
def _(result: Optimized) -> Page:
    unit = result.units.get(result.objective_name, "")
    extreme = "greatest" if result.sense == "maximize" else "least"
    verdict = f"The {extreme} {result.objective_name} is {result.objective:.6g} {unit}".strip() + "."
    chosen = [[name, result.values[name], result.units[name]] for name in result.varied]
    limits = sorted(result.constraints.items(), key=lambda item: not item[1].active)
    rows = [
        [text, c.value, c.limit, c.unit, "active", c.shadow_price, f"{unit or 1} per {c.unit or 1}"]
        if c.active
        else [text, c.value, c.limit, c.unit, "", None, ""]
        for text, c in limits
    ]
    columns = ["constraint", "value", "limit", "unit", "", "shadow price", "price unit"]
    note = "A shadow price is the rise in the objective when the limit is raised by one unit."
    active = ", ".join(result.shadow_prices)
    return Page(
        result.title,
        verdict,
        findings=[f"It is held by {active}." if active else "No constraint or bound is active."],
        parts=[
            Table("Varied", ["variable", "value", "unit"], chosen),
            *([Table("Constraints", columns, rows, note)] if rows else []),
            *steady_parts(result),
        ],
    )

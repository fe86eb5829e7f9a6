"""The column in time."""

import numpy as np
import pytest
from scipy.integrate import simpson

import flowsheet as fs

STAGES = 6
HOLDUPS = np.array([3, *[0.5] * (STAGES - 2), 4])  # kmol
STEP = {"C.reflux": 110, "C.reboiler_duty": 1400}


def plant(until, every, at, **options):
    column = {"type": "column", "stages": STAGES, "in": {"feed": 3}, "out": {"distillate": "top", "bottoms": "bottom"}}
    column |= {"P": 1, "reflux": 100, "reboiler_duty": 1500}
    column |= {"holdup": 0.5, "condenser_holdup": 3, "reboiler_holdup": 4}
    return fs.Flowsheet(
        components=["methanol", "water"],
        thermo="nrtl",
        streams={"feed": {"flow": 100, "P": 1.2, "T": 330, "x": {"methanol": 0.5, "water": 0.5}}},
        units={"C": column | options},
        simulate={"until": until, "every": every, "events": [{"at": at, "set": STEP}]},
    )


@pytest.mark.parametrize("options", [{}, {"liquid_lag": 5, "efficiency": 0.7, "subcooling": 5}])
def test_rests_and_then_settles_where_solve_says(options):
    column = plant("20 h", "1 h", "2 h", **options)
    run, before, after = fs.simulate(column), fs.solve(column), fs.solve(column, set=STEP)
    for name in ("top.x.methanol", "C.T.4"):
        assert run[name][:2] == pytest.approx([before[name]] * 2, rel=1e-8)
        assert run[name][-1] == pytest.approx(after[name], rel=1e-7)
        assert abs(after[name] / before[name] - 1) > 1e-3


@pytest.mark.parametrize("lag", [0, 8])
def test_material_and_energy_are_conserved_on_the_way(lag):
    run = fs.simulate(plant(300, 2, 0, **({"liquid_lag": lag} if lag else {})))
    series = {name: np.array(values) for name, values in run.values.items()}
    x, L = (np.array([series[name.format(j + 1)] for j in range(STAGES)]) for name in ("C.x.{}.methanol", "C.L.{}"))
    held = HOLDUPS[:, None] + lag / 3600 * L * (HOLDUPS == 0.5)[:, None]

    def gained(key):
        signs = {"feed": 1, "top": -1, "bottom": -1}
        return sum(sign * series[f"{s}.flow"] * series[f"{s}.{key}"] for s, sign in signs.items()) / 3600

    methanol = (held * x).sum(axis=0)
    assert simpson(gained("x.methanol"), x=run.time) == pytest.approx(methanol[-1] - methanol[0], rel=1e-4)

    # The enthalpy that is held comes from flashes of their own, which know nothing of the column's chain rule.
    liquid = fs.Flowsheet(
        components=["methanol", "water"], thermo="nrtl", streams={"s": {"flow": 1, "P": 1, "vapor_fraction": 0}}
    )
    first, last = (
        held[:, k] @ [fs.solve(liquid, set={"s.x.methanol": share})["s.enthalpy"] for share in x[:, k]] for k in (0, -1)
    )
    heat = gained("enthalpy") + series["C.condenser_duty"] + series["C.reboiler_duty"]
    assert simpson(heat, x=run.time) == pytest.approx(last - first, rel=1e-4)

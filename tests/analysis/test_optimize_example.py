from pathlib import Path

import pytest
from scipy import optimize

import flowsheet as fs

FOLDER = Path(__file__).parents[2] / "examples" / "recycle-plant"


@pytest.mark.slow
def test_the_recycle_plant_is_optimised_from_its_reconciled_state():
    plant = fs.load(FOLDER / "model.yaml")
    state = fs.reconcile(plant, FOLDER / "readings.csv", average="1d").settings
    assert state["activity"] == pytest.approx(0.7, abs=0.04)
    best = fs.optimize(plant, set=state)
    assert best.objective > fs.solve(plant, set=state)["profit"]
    assert fs.solve(plant, set=state | fs.optimize(plant).settings)["product.x.butane"] > 0.05

    outputs = ["profit", "product.x.butane", "effluent.T", "column.reboiler_duty"]
    f, sizes, limits = fs.function(plant, best.varied, outputs, set=state), [100, 10, 100, 0.1], [0.05, 170, 5000]
    margins = {
        "type": "ineq",
        "fun": lambda z: 1 - f(z * sizes)[1:] / limits,
        "jac": lambda z: -((f.jacobian(z * sizes)[1:] * sizes).T / limits).T,
    }
    found = optimize.minimize(
        lambda z: -f(z * sizes)[0] / 1e4,
        f.start / sizes,
        jac=lambda z: -f.jacobian(z * sizes)[0] * sizes / 1e4,
        bounds=[(1.1, 1.7), (0.4, 2), (0.5, 0.95), (5, 9.8)],
        constraints=margins,
        method="SLSQP",
        tol=1e-12,
    )
    assert best.objective == pytest.approx(-1e4 * found.fun)

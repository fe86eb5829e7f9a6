import numpy as np
import pytest

import flowsheet as fs

GAS = {
    "parameters": {"P": "3 barg", "T": "25 degC", "V": "500 L", "R": "8.314462618 J/(mol*K)"},
    "variables": {"n": {"unit": "mol"}},
    "equations": ["P*V = n*R*T"],
}


def test_derivatives_of_the_gas_law_are_per_degree_and_per_bar():
    result = fs.sensitivity(fs.Flowsheet(**GAS), "n", ["T", "P"], order=2)
    n, kelvin, bar = 401_325 * 0.5 / (8.314462618 * 298.15), 298.15, 4.01325
    assert result.jacobian["n"] == pytest.approx({"T": -n / kelvin, "P": n / bar})
    assert result.hessian["n"]["T"] == pytest.approx({"T": 2 * n / kelvin**2, "P": -n / kelvin / bar})


def test_forward_and_adjoint_modes_agree_with_finite_differences(biphenyl):
    of, wrt = ["product.flow", "purge.x.hydrogen", "flash.duty"], {"reactor.T": 1023, "flash.P": 5}
    forward = fs.sensitivity(biphenyl, of, wrt).table
    adjoint = fs.sensitivity(biphenyl, of[0], wrt).table
    assert adjoint.loc[of[0]].to_numpy() == pytest.approx(forward.loc[of[0]].to_numpy(), rel=1e-10)
    for name, value in wrt.items():
        up, down = (fs.solve(biphenyl, set={name: value * (1 + step)}) for step in (1e-5, -1e-5))
        slopes = np.array([up[o] - down[o] for o in of]) / (2e-5 * value)
        assert forward[name].to_numpy() == pytest.approx(slopes, rel=1e-5)


@pytest.mark.parametrize(("wrt", "says"), [("product.flow", "computes it"), ("feed.x.benzene", "sum to 1")])
def test_only_an_independent_variable_can_be_moved(biphenyl, wrt, says):
    with pytest.raises(fs.InputError, match=says):
        fs.sensitivity(biphenyl, "product.flow", wrt)

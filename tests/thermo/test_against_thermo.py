"""The property models beside the `thermo` library, on seeded random mixtures and states.

The library is given the same constants, and its own TRC heat capacities, so that only the models are compared.
"""

from collections import Counter

import casadi as ca
import numpy as np
import pytest

NO_VALUES = np.zeros(0)
GASES = ["methane", "ethane", "propane", "butane", "isobutane", "pentane", "hexane", "octane", "decane", "propylene"]
GASES += ["benzene", "toluene", "nitrogen", "carbon dioxide", "hydrogen sulfide"]
SOLVENTS = [
    ["ethanol", "water"],
    ["methanol", "water", "acetone"],
    ["acetone", "chloroform", "methanol"],
    ["ethanol", "benzene"],
    ["methanol", "ethanol", "water"],
]


def library_flasher(model, name):
    import thermo

    components = model.components
    numbers = [c.cas for c in components]
    critical = {f"{key}s": [c.constant(key) for c in components] for key in ("Tc", "Pc")}
    critical["omegas"] = [c.constant("omega") if c.omega is None else c.omega for c in components]
    constants = thermo.ChemicalConstantsPackage(CASs=numbers, MWs=list(1000 * model.molar_masses), **critical)
    gas = {"HeatCapacityGases": [thermo.HeatCapacityGas(CASRN=number, method="TRCIG") for number in numbers]}
    correlations = thermo.PropertyCorrelationsPackage(constants, skip_missing=True, **gas)
    if name == "nrtl":
        b, alpha = (binary_matrix(model, key) for key in ("b", "alpha"))
        liquid = thermo.GibbsExcessLiquid(
            VaporPressures=[thermo.VaporPressure(CASRN=number, method=best_psat(number)) for number in numbers],
            VolumeLiquids=[thermo.VolumeLiquid(CASRN=number) for number in numbers],
            GibbsExcessModel=thermo.NRTL(T=300.0, xs=[1 / len(b)] * len(b), tau_bs=b, alpha_cs=alpha),
            **gas,
        )
        return thermo.FlashVL(constants, correlations, gas=thermo.IdealGas(**gas), liquid=liquid)
    equation = {"peng-robinson": thermo.PRMIX, "srk": thermo.SRKMIX}[name]
    options = {**critical, "kijs": binary_matrix(model, "kij")}
    phases = {"gas": thermo.CEOSGas(equation, options, **gas), "liquid": thermo.CEOSLiquid(equation, options, **gas)}
    return thermo.FlashVL(constants, correlations, **phases)


def binary_matrix(model, key):
    matrix = np.zeros((len(model.names),) * 2)
    for datum in model.binary_data:
        if datum.name == key:
            matrix[tuple(map(model.names.index, datum.of.split("/")))] = float(datum.value)
    return (matrix if key == "b" else matrix + matrix.T).tolist()


def best_psat(number):
    from chemicals.vapor_pressure import Psat_data_WagnerPoling as table

    return "WAGNER_POLING" if number in table.dropna().index else "VDI_PPDS"


def cubic_verdict(equilibrium, flasher, z, T, P):
    ours, theirs = equilibrium.flash(NO_VALUES, z, T=T, P=P), flasher.flash(T=T, P=P, zs=list(z))
    model, R = equilibrium.model, 8.31446261815324
    enthalpy = ours.enthalpy - float(model.gas_enthalpy(ca.DM(T), z))
    entropy = ours.entropy - float(model.gas_entropy(ca.DM(T), P, z))
    same = (
        ours.volume == pytest.approx(theirs.V(), rel=1e-5)
        and enthalpy == pytest.approx(theirs.H() - theirs.H_ideal_gas(), abs=1e-5 * R * T * 10)
        and entropy == pytest.approx(theirs.S() - theirs.S_ideal_gas(), abs=1e-5 * R * 10)
    )
    if same and theirs.phase_count == 2:
        same = min(abs(ours.vapor_fraction - beta) for beta in theirs.betas) < 1e-5
    if same:
        return "two phases" if theirs.phase_count == 2 else "one phase"
    if equilibrium.concerns(NO_VALUES, z, T, P, ours.vapor_fraction, ours.split):
        return "warned of two liquids"
    return f"differs: {model.names} {z.tolist()} T={T} P={P}: {ours.vapor_fraction} against {theirs.betas}"


def compare_cubic(mixture, name, mixtures, states):
    random, verdicts = np.random.default_rng(len(name)), Counter()
    for _ in range(mixtures):
        equilibrium = mixture(list(random.choice(GASES, random.integers(2, 7), replace=False)), name)
        flasher = library_flasher(equilibrium.model, name)
        for _ in range(states):
            z = random.dirichlet(np.ones(equilibrium.split_size))
            T, P = random.uniform(200, 520), 10 ** random.uniform(4.5, 7.3)
            verdicts[cubic_verdict(equilibrium, flasher, z, T, P)] += 1
    return verdicts


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peng-robinson", "srk"])
def test_cubic_flashes_agree(mixture, name):
    verdicts = compare_cubic(mixture, name, 40, 15)
    print(name, dict(verdicts))
    assert not [verdict for verdict in verdicts if verdict.startswith("differs")]
    assert verdicts["two phases"] > 100 and verdicts["one phase"] > 100
    assert verdicts["warned of two liquids"] <= 6


@pytest.mark.slow
@pytest.mark.parametrize("names", SOLVENTS, ids="+".join)
def test_nrtl_flashes_agree(mixture, names):
    equilibrium, random = mixture(names, "nrtl"), np.random.default_rng(3)
    flasher = library_flasher(equilibrium.model, "nrtl")
    for _ in range(40):
        z, P, beta = random.dirichlet(np.ones(len(names))), 10 ** random.uniform(4.5, 5.8), random.uniform(0.05, 0.95)
        ours = equilibrium.flash(NO_VALUES, z, P=P, vapor_fraction=beta)
        liquid = flasher.liquid.to(T=ours.T, P=P, zs=list(ours.x))
        # The library's own flash fails on some of these states, so its fugacities are the judge. The tolerance is
        # that to which we restate a vapor pressure.
        assert liquid.fugacities() == pytest.approx(ours.y * P, rel=1e-3)
        assert (1 - beta) * ours.x + beta * ours.y == pytest.approx(z)
        excess = equilibrium.model._excess(T=ours.T, x=ours.x)
        activity = flasher.liquid.GibbsExcessModel.to_T_xs(ours.T, list(ours.x))
        assert np.exp(excess["ln_gamma"].full().ravel()) == pytest.approx(activity.gammas(), rel=1e-10)
        assert float(excess["enthalpy"]) == pytest.approx(activity.HE(), rel=1e-8, abs=1e-8)
        assert float(excess["entropy"]) == pytest.approx(activity.SE(), rel=1e-8, abs=1e-8)

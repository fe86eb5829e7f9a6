"""What a model states and nothing uses is named in a warning."""

import math

import pytest

import flowsheet as fs

FEED = """
components: [butane, isobutane]
streams: {a: {flow: 1 kmol/h, T: 400 K, P: 1 bar, x: {butane: 1}}}
"""
RATED = "reactions: {r: {equation: butane => isobutane, rate: {k: 1 1/s}}}\n"
PROFILE = "profiles: {p: {length: 1, variables: [y], equations: [slope(y) = -y], start: {y: 1}, definitions: %s}}"
OWN = "variables: [x]\nequations: [x = 2*gain]\n"


@pytest.fixture
def warnings_of(tmp_path):
    def load(text, base=""):
        (tmp_path / "base.yaml").write_text(base)
        (tmp_path / "model.yaml").write_text("include: base.yaml\n" * bool(base) + text)
        return fs.solve(fs.load(tmp_path / "model.yaml")).warnings

    return load


def reactor(kind, given=""):
    return f"units: {{R: {{type: {kind}, in: a, out: b, T: 400 K, {given}}}}}\n"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (FEED + RATED + reactor("heater"), "no unit runs the reaction r"),
        (FEED + RATED + reactor("conversion_reactor", "extent: 0 kmol/h"), "the rate of r has no effect"),
        (FEED + "reactions: {r: butane => isobutane}\n" + reactor("equilibrium_reactor"), "runs both ways"),
        (FEED.replace("[butane,", "[butane: {psat: 1 bar},") + "thermo: srk", "does not use `psat`, given for butane"),
        ("components: {ore: {molar_mass: 60 g/mol}}\nthermo: none\nparameters: {gain: 1}\n" + OWN, "given for ore"),
        ("thermo: {model: none, kij: 0.1}\nparameters: {gain: 1}\n" + OWN, "`kij` has no effect"),
        ("parameters: {gain: 1, gian: 2}\n" + OWN, "no equation uses gian. Did you mean `gain`?"),
        ("parameters: {gain: {value: 1, guess: 2}}\n" + OWN, "its guess has no effect"),
        ("parameters: {gain: 1}\nspecs: {gain: 2}\n" + OWN, "gain is given twice"),
        (FEED + "specs: {a.T: 410 K}", "a.T is given twice"),
        ("surrogates: {net: {learn: {k: 1}, inputs: [u]}}\nparameters: {gain: 1}\n" + OWN, "calls the network net"),
        (PROFILE % "{rate: 2*y}", "uses the definition rate"),
        (PROFILE % "{rate: 2}", "no equation uses p.rate"),
    ],
)
def test_one_warning_names_it_and_its_line(text, says, warnings_of):
    [warning] = warnings_of(text)
    assert says in warning
    assert "model.yaml:" in warning


@pytest.mark.parametrize(
    ("text", "base"),
    [
        (FEED + RATED + reactor("cstr", "volume: 1 L"), ""),
        (FEED.replace("[butane,", "[butane: {psat: 30 bar},") + "thermo: ideal", ""),
        ("parameters: {gain: 1, price: 2}\noptimize: {maximize: price*x, vary: {gain: {max: 2}}}\n" + OWN, ""),
        ("specs: {gain: 2}", "parameters: {gain: 1}\n" + OWN),
        ("parameters: {gain: {value: 2}}", "parameters: {gain: {guess: 1}}\n" + OWN),
    ],
)
def test_what_is_used_or_replaced_on_purpose_gets_none(text, base, warnings_of):
    assert warnings_of(text, base) == []


def test_a_guess_laid_over_an_included_value(warnings_of):
    [warning] = warnings_of("parameters: {gain: {guess: 2}}", "parameters: {gain: {value: 1}}\n" + OWN)
    assert "its guess has no effect" in warning


def test_a_formula_for_a_plain_number_uses_its_unit():
    def boiling_point(omega):
        feed = {"flow": "1 kmol/h", "vapor_fraction": 0, "P": "1 bar", "x": {"butane": 1}}
        plant = fs.Flowsheet(components={"butane": {"omega": omega}}, thermo="srk", streams={"a": feed})
        return fs.solve(plant)["a.T"]

    assert boiling_point({"expr": "20", "unit": "%"}) == pytest.approx(boiling_point(0.2))


def test_includes_from_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "base.yaml").write_text("parameters: {gain: 1}\n" + OWN)
    (tmp_path / "more.yaml").write_text("parameters: {gain: 4}\n")
    plant = fs.Flowsheet(include=["base.yaml"], parameters={"gain": 3})
    laid_over = plant.updated(include=tmp_path / "more.yaml"), plant.updated(include="more.yaml", specs={"gain": 5})
    assert [fs.solve(each)["x"] for each in (plant, *laid_over)] == pytest.approx([6, 8, 10])
    with pytest.raises(fs.InputError, match="cannot read absent.yaml"):
        fs.Flowsheet(include="absent.yaml")


def test_infinity_is_a_bound_and_nothing_else(tmp_path):
    (tmp_path / "model.yaml").write_text(
        "default_units: {flow: t/h}\n"
        "streams: {a: {flow: 1 t/h}, b: {flow: 3 t/h}, c: {flow: {min: -.inf, max: .Inf}}}\n"
        "units: {N: {type: node, in: a, out: [b, c]}}\n"
        "optimize: {minimize: (c.flow - 0.5 t/h)^2, vary: {b.flow: {min: 0 t/h, max: .inf}}}"
    )
    plant = fs.load(tmp_path / "model.yaml")
    assert (fs.solve(plant)["c.flow"], fs.optimize(plant)["b.flow"]) == pytest.approx((-2, 0.5))
    assert fs.solve(fs.Flowsheet(parameters={"a": {"min": -math.inf, "value": "2 kg"}}))["a"] == 2
    for entry in (math.inf, {"value": 1, "min": math.inf}):
        with pytest.raises(fs.InputError, match="finite"):
            fs.Flowsheet(parameters={"a": entry})

"""`check --properties`."""

import json

import pytest

import flowsheet as fs
from flowsheet.cli import main


def listed(**sections):
    options = {"set": sections.pop("set", None)}
    result = fs.check(fs.Flowsheet(**sections), properties=True, **options)
    return {(row["of"], row["property"]): row for row in result.to_dict()["properties"]}


def test_water_against_the_steam_tables():
    """IAPWS-95 at 25 degC: 3169.9 Pa, 997.0 kg/m^3 and 2441.7 kJ/kg; the ideal gas has 33.59 J/(mol K)."""
    data = listed(components=["water"])
    expected = {"Tc": 647.096, "Pc": 220.64, "psat": 0.031699, "liquid_density": 55.34, "cp": 33.59}
    for key, value in (expected | {"heat_of_vaporization": 43.99}).items():
        assert data["water", key]["value"] == pytest.approx(value, rel=3e-3)
    assert [data["water", "psat"][key] for key in ("unit", "T", "doubt")] == ["bar", 298.15, ""]
    assert "7732-18-5" in data["water", "molar_mass"]["source"]


def test_given_estimated_and_doubtful_values_are_told_apart():
    oil = {"formula": "C16H34", "Tc": "720 K", "Pc": "14 bar", "Tb": "560 K"}
    data = listed(components={"oil": oil, "dicyclopentadiene": {}})
    assert (data["oil", "Tc"]["value"], data["oil", "Tc"]["source"]) == (720, "given")
    assert data["oil", "psat"]["source"] == "estimated: Lee-Kesler"
    assert data["dicyclopentadiene", "heat_of_formation"]["doubt"]


def test_a_value_follows_its_parameter():
    thermo = {"model": "srk", "kij": {"CO2": {"butane": "k"}}}
    data = listed(components=["CO2", "butane", "methane"], thermo=thermo, parameters={"k": 0.1}, set={"k": 0.2})
    assert (data["CO2/butane", "kij"]["value"], data["CO2/butane", "kij"]["source"]) == (0.2, "given")
    assert data["CO2/methane", "kij"]["source"] == "ChemSep"
    assert ("CO2", "psat") not in data


def test_steam_lists_no_curve_that_it_does_not_use():
    data = listed(components=["water"], thermo="steam")
    assert ("water", "psat") not in data and data["water", "all others"]["source"] == "IAPWS-IF97"


def test_nothing_is_listed_unasked_or_without_a_property_model():
    assert "properties" not in fs.check(fs.Flowsheet(components=["water"])).to_dict()
    assert listed(components=["a", "b"], thermo="none") == listed(parameters={"k": 1}) == {}


def test_the_command_in_each_form(tmp_path, capsys):
    model = tmp_path / "model.yaml"
    model.write_text("components: [ethanol, water]\nthermo: nrtl\n")
    command = ["check", str(model), "--properties"]
    assert main([*command, "--json"]) == 0
    assert "ethanol/water" in [row["of"] for row in json.loads(capsys.readouterr().out)["properties"]]
    for name in ("page.html", "table.csv"):
        assert main([*command, "-o", str(tmp_path / name)]) == 0
        assert "ChemSep" in (tmp_path / name).read_text() and "ChemSep" in capsys.readouterr().out

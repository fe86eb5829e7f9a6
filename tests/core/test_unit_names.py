"""Units as plants, historians and other simulators spell them.

Each size is in SI, and is worked out here from the legal definitions of the foot, the pound and so on.
"""

import math

import pandas as pd
import pint
import pytest

import flowsheet as fs
from flowsheet.core import unit_names
from flowsheet.core.measures import AmbiguousUnit, parse_measure
from flowsheet.io.data.headers import stated_measure

MIN, HOUR, DAY, YEAR = 60, 3600, 86400, 31_557_600
FOOT, INCH, POUND, GRAVITY, ATM = 0.3048, 0.0254, 0.45359237, 9.80665, 101_325
GALLON, BARREL, BTU, CALORIE, PSI = 3.785411784e-3, 0.158987294928, 1055.056, 4.184, 6894.757293168
NORMAL, STANDARD = (ATM / (8.314462618 * T) for T in (273.15, 288.15))
SCF = ATM * FOOT**3 / (8.314462618 * 519.67 / 1.8)

# An SI unit -> a size in it -> the spellings that have that size, between commas.
SPELLINGS = {
    "kg/s": {
        1 / HOUR: "kg/h, kg/hr, KG/H, KG/HR, Kg/Hr, kgs/hr, kg h-1, kg·h⁻¹, kilograms/hour",
        1e3 / HOUR: "t/h, T/H, T/HR, MT/H, mt/h, MT/Hr, tph, TPH, MTPH, te/h, tonne/hr, TONNES/HR, metric ton/h",
        1e3 / DAY: "t/d, T/D, tpd, TPD, MTPD, tonnes/day, MT/DAY",
        1e3 / YEAR: "t/a, t/y, tpa, TPY, MT/yr",
        1e6 / YEAR: "kt/a, ktpa, KTPA, kilotonne/year, ktonne/yr",
        1e9 / YEAR: "Mt/a",
        POUND / HOUR: "lb/h, lb/hr, LB/HR, lbs/hr, LBS/HR, lbm/h, pph, PPH, pounds/hour",
        1e3 * POUND / HOUR: "klb/h, KLB/HR, klbs/hr, KLBS/HR, kpph, KPPH",
        1e6 * POUND / DAY: "MMlb/d, MMLB/D, MM lb/day, MMlbs/day",
        2000 * POUND / DAY: "short_ton/d, short tons/day",
        1e-3: "g/s",
    },
    "mol/s": {
        1e3 / HOUR: "kmol/h, KMOL/HR, kgmol/h, kgmole/h, kg-mol/h, kg mol/h, kmole/hr, Kmol/hr",
        1e3 * POUND / HOUR: "lbmol/h, lbmole/hr, lb-mol/hr, LBMOL/HR, lb-moles/hr",
        1: "gmol/s, gmole/s, mol/sec",
        NORMAL / HOUR: "Nm3/h, NM3/H, NM3/HR, nm3/h, Nm³/h, Nm^3/h, nm^3/h, Nm**3/h",
        1e3 * NORMAL / HOUR: "kNm3/h, KNM3/H, knm3/hr",
        1e-3 * NORMAL / MIN: "NL/min, Nl/min",
        STANDARD / DAY: "Sm3/d, SM3/D, sm3/day",
        1e3 * STANDARD / HOUR: "kSm3/h, KSM3/H",
        1e6 * STANDARD / DAY: "MMSm3/d",
        SCF / MIN: "scfm, SCFM",
        SCF / HOUR: "scfh, SCFH, SCF/HR",
        1e3 * SCF / HOUR: "kscfh, KSCFH, kscf/h",
        1e6 * SCF / DAY: "MMscfd, MMSCFD, mmscfd, MMSCF/D, MMscf/day",
    },
    "m^3/s": {
        1 / HOUR: "m3/h, M3/H, M3/HR, m³/h, Am3/h, AM3/H, am3/h, cum/hr",
        1e3 / DAY: "e3m3/d, E3M3/D, dam3/d, 1000 m3/d, ML/d, ML/D, MLD",
        1e-3 / MIN: "L/min, l/min, L/MIN, lpm, LPM, litres/minute, ltr/min",
        1e-6 / MIN: "mL/min, ml/min, cc/min, cm3/min",
        1e-9 / MIN: "uL/min, µL/min, μl/min, mm3/min",
        GALLON / MIN: "gpm, GPM, USGPM, gal/min, GAL/MIN, Gal/min, gallons/min",
        GALLON / HOUR: "gph, GPH",
        1e3 * GALLON / DAY: "kgal/d",
        1e6 * GALLON / DAY: "MGD, mgd, MMgal/d",
        4.54609e-3 / MIN: "igal/min, UKgal/min, imperial_gallon/min",
        BARREL / DAY: "bbl/d, BBL/D, BBLS/DAY, bpd, BPD, BPSD, BOPD, barrel/day, barrels/day, STB/D",
        BARREL / HOUR: "bph, BBL/HR",
        1e3 * BARREL / DAY: "kbpd, KBPD, kbd, kbbl/d, kbbls/d, kilobarrel/day",
        FOOT**3 / MIN: "cfm, CFM, ACFM, ft3/min, FT3/MIN, cuft/min",
        FOOT**3: "cfs",
    },
    "Pa": {
        1e5: "bar, BAR, Bar, bara, BARA, bar(a), bar (a), bar a, bar abs, bars",
        1e2: "mbar, MBAR, mBar, mbara, hPa, HPA, millibar",
        1e3: "kPa, KPA, kpa, KPa, kPaa, kPa(a), kN/m2",
        1e6: "MPa, MPA, mpa, Mpa, MPaA, N/mm2",
        PSI: "psi, PSI, psia, PSIA, psid, PSID, lbf/in2, lb/in2",
        1e4 * GRAVITY: "kgf/cm2, kg/cm2, KG/CM2, kg/cm², kg/cm^2, kg/cm2a, kgf/cm2_a, at, ata",
        GRAVITY: "mmH2O, MMH2O, mm H2O, mmWC, MMWC, mmWG, mm w.c.",
        1e3 * GRAVITY: "mH2O, mWC",
        1e3 * GRAVITY * INCH: "inH2O, INH2O, in H2O, inWC, IN WC, in. w.c., inwg",
        1e3 * GRAVITY * FOOT: "ftH2O",
        133.322387415: "mmHg, MMHG, mm Hg, mmhg, mmHga",
        133.322387415 * 25.4: "inHg, IN HG",
        ATM / 760: "torr, Torr, TORR",
        ATM: "atm, ATM",
        PSI / 144: "lbf/ft2, psf",
    },
    "W": {
        1e3: "kW, KW, kw, Kw, kWe, kVA, kilowatts",
        1e6: "MW, mw, Mw, MWe, MWth",
        1e-3: "mW",
        1e9 / HOUR: "GJ/h, GJ/HR, gj/h",
        1e6 / HOUR: "MJ/h, mj/h",
        1e9 * CALORIE / HOUR: "Gcal/h, GCAL/H, Gcal/hr, MMkcal/h, MMKCAL/HR, MM kcal/h",
        1e3 * CALORIE / HOUR: "kcal/h, Kcal/hr, KCAL/H",
        BTU / HOUR: "Btu/h, BTU/HR, btu/hr",
        1e3 * BTU / HOUR: "kBtu/h, KBTU/HR",
        1e6 * BTU / HOUR: "MMBtu/h, MMBTU/HR, mmBtu/hr, mmbtu/h, MM Btu/hr, Dth/h",
        745.69987158: "hp, HP, horsepower",
        735.49875: "PS, metric_horsepower",
        12_000 * BTU / HOUR: "TR, refrigeration_ton",
    },
    "J": {3.6e6: "kWh, KWH, kwh, kW h, kW-hr", 3.6e9: "MWh, MWH", 1e5 * BTU: "therm, therms", 1: "N*m, Nm, N-m"},
    "J/(kg*K)": {
        1e3: "kJ/kg K, kJ/kg-K, kJ/kgK, kJ/kg.K, kJ/kg/K, kJ/[kg.K], kJ/kg-C, kJ/kg°C, KJ/KG-K, kJ/(kg·°C)",
        1.8 * BTU / POUND: "Btu/lb-F, Btu/lb-R, BTU/[lbm.R], Btu/(lb*degF), Btu/lb °F",
        1e3 * CALORIE: "cal/[g.C], kcal/kg-C",
    },
    "W/(m^2*K)": {
        1: "W/m2K, W/m2-K, W/m²K, W/[m2.K], W/sqm-K, W/(m2 K), W m-2 K-1",
        1.8 * BTU / HOUR / FOOT**2: "Btu/hr-ft2-F, Btu/hr-sqft-R, BTU/[ft2.h.R]",
    },
    "W/(m*K)": {1: "W/mK, W/m-K, W/(mK)"},
    "Pa*s": {1e-3: "cP, cp, CP, mPa.s, mPa s, mPas, MPA.S, mPa·s, centipoise", 0.1: "P, poise"},
    "m^2/s": {1e-6: "cSt, CST, cst, mm2/s"},
    "kg/m^3": {
        1: "kg/m3, KG/M3, g/L, g/l",
        1e3: "g/cc, g/cm3, g/mL, t/m3",
        1e-3: "mg/L, MG/L",
        POUND / FOOT**3: "LB/FT3",
    },
    "kg/mol": {1e-3: "g/mol, g mol-1, kg/kmol, kg/kgmole, lb/lbmol, kg/kg mol"},
    "mol/m^3": {1e3: "M, mol/L, kmol/m3", 1: "mM, mmol/L, MMOL/L"},
    "m": {1e-3: "mm, MM", 1e-6: "um, µm, micron", INCH: "in, IN, inches", FOOT: "ft, FT, feet", 1e3: "km, KM"},
    "m^2": {1e-15 / 1.01325: "mD, millidarcy", 1e4: "ha", 1: "m2, M2, m²"},
    "s": {1: "sec, secs, SEC, seconds", MIN: "min, mins, MIN, Min", HOUR: "hr, hrs, HR, Hours", DAY: "days, DAY"},
    "1/s": {1 / MIN: "rpm, RPM, rev/min, r/min, 1/min, min-1, revolutions/minute", 1: "Hz, HZ, hz, rps, rad/s"},
    "": {
        1e-2: "%, wt%, wt %, WT%, wt.%, mol%, mole %, vol%, % w/w, %vol, pct, percent",
        1e-6: "ppm, PPM, ppmv, ppmw, PPMW, mg/kg, g/t",
        1e-9: "ppb, ppbv",
        math.pi / 180: "deg, °, degrees",
    },
    "s^-1": {1e-2 / HOUR: "%/h, mol%/h, wt%/hr"},
    "USD": {1: "$", 1e3: "k$, kUSD", 1e6: "MM$"},
    "A/(V*m)": {1e-4: "uS/cm, µS/cm", 0.1: "mS/cm"},
}
# The size of a unit and its zero.
SCALES = {
    (1, 273.15): "degC, °C, ºC, ℃, oC, DEGC, DegC, deg C, DEG C, deg. C, degrees C, ° C, deg_C, Celsius",
    (1 / 1.8, 459.67 / 1.8): "degF, °F, DEGF, DEG F, deg_F, fahrenheit",
    (1 / 1.8, 0): "degR, °R, DEG R, rankine, delta_degF, DELTA_DEGF",
    (1, 0): "K, °K, degK, DEG K, kelvin, delta_degC, Δ°C",
    (1e5, ATM): "barg, BARG, barG, bar g, bar(g), bar (g), bar_g, bar gauge",
    (1e2, ATM): "mbarg, MBARG",
    (1e3, ATM): "kPag, KPAG, kPa(g), kPaG",
    (1e6, ATM): "MPag, MPAG, MPa(G)",
    (PSI, ATM): "psig, PSIG, psi(g)",
    (1e4 * GRAVITY, ATM): "kg/cm2g, KG/CM2G, kgf/cm2g, kg/cm2_g, kg/cm2(g), kg/cm²g, atg",
    (GRAVITY, ATM): "mmH2Og",
}
AMBIGUOUS = (
    "ton/h, tons/d, TON/HR, kton/a, KTON/A, mton/h, Mton/a, kiloton/yr, st/d, Mt/h, Mt/d, MTPA, MMTPA, "
    "Mlb/h, Mlbs/h, MLBS/HR, mlb/hr, Mpph, Mbbl/d, Mbbls/d, MBPD, mbpd, Mstb/d, Mgal/d, MBtu/h, MBTU/HR, Mkcal/h, "
    "MSCF, Mscf/d, MSCFD, mscfh, MCF, Mcfd, MSm3/d, MNm3/h, km3/h, KM3/H, km^3/h, Mm3/d, MM3/D, Gm3, "
    "ML/MIN, ML/H, ML/min, gr, gr/scf, mil, mils, ppt, cps, bhp, th, slpm, sccm, R, M$, MV"
)
# To pint, each of these is a prefix on a unit, or a constant of physics.
UNKNOWN = "Pas, aL, fL, ct, pt, amol, Mmol/h, Mbar, dbar, mK, cft, pH, mmin, Eg, pin, ch, mtonne, kd, e, k, alpha"


def each(text):
    return text.split(", ")


@pytest.mark.parametrize("si", SPELLINGS)
def test_a_spelling_has_the_size_that_a_plant_means(si):
    for size, spellings in SPELLINGS[si].items():
        for text in each(spellings):
            measure = parse_measure(text)
            assert (measure.factor, measure.offset) == (pytest.approx(size, rel=1e-8, abs=0), 0), text
            assert measure.dimension == parse_measure(si).dimension, text


@pytest.mark.parametrize("si", SPELLINGS)
def test_in_capitals_a_header_is_read_the_same_or_refused(si):
    differ_only_by_case = ("mW", "mM", "Mt/a")
    for size, spellings in SPELLINGS[si].items():
        for text in (text.upper() for text in each(spellings) if text not in differ_only_by_case):
            try:
                factor = stated_measure(text, "tag", parse_measure(si)).factor
            except fs.InputError:
                continue
            assert factor == pytest.approx(size, rel=1e-8, abs=0), text


@pytest.mark.parametrize(("size", "zero"), SCALES)
def test_a_scale_has_its_zero_and_its_difference_reads_back(size, zero):
    for text in each(SCALES[size, zero]):
        measure = parse_measure(text)
        assert (measure.factor, measure.offset) == pytest.approx((size, zero)), text
        step = parse_measure(measure.difference.text)
        assert (step.factor, step.offset, step.dimension) == (pytest.approx(size), 0, measure.dimension), text


@pytest.mark.parametrize("text", each(AMBIGUOUS))
def test_a_unit_with_two_meanings_is_refused(text):
    with pytest.raises(AmbiguousUnit):
        parse_measure(text)
    for si in SPELLINGS:
        with pytest.raises(fs.InputError):
            stated_measure(text, "tag", parse_measure(si))


@pytest.mark.parametrize("text", each(UNKNOWN))
def test_a_prefix_that_nobody_uses_is_refused(text):
    with pytest.raises(fs.InputError, match="not a known unit"):
        parse_measure(text)


def test_every_symbol_that_pint_shares_agrees_with_it_or_is_a_known_lookalike():
    registry, differing = pint.UnitRegistry(), set()
    for name, (_, unit) in unit_names.SYMBOLS.items():
        ours = parse_measure(name)
        if not ours.offset and registry.parse_unit_name(name):
            theirs = registry.get_base_units(registry.get_name(name))[0]
            if not math.isclose(ours.factor, theirs, rel_tol=1e-8):
                differing.add(unit)
    turns = {"rev", "rpm", "rps"}
    assert differing == {
        *turns,
        "bbl",
        "t",
        "cfm",
        "PS",
        "TR",
        "N*m",
        "mdarcy",
        "%",
    }  # kt is no knot, nor pct a picocarat


def solved(value, unit, equation="f = n", **others):
    plant = fs.Flowsheet(parameters={"n": value, **others}, variables={"f": {"unit": unit}}, equations=[equation])
    return fs.solve(plant)["f"]


@pytest.mark.parametrize(
    ("unit", "equation", "value"),
    [
        ("Hz", "f = n", 50),
        ("L/min", "f = 2 L * n", 6000),
        ("rad/s", "f = 2*pi*n", 100 * math.pi),
        ("rad/s", "f = 6.2832*n", 314.16),
        ("rad/s", "f/(1 rad/s) = n/(1500 rpm)", 2),
        ("deg", "f = 360 deg * n * 1 s", 18_000),
        ("kW", "f = 2*pi*n*torque", 10 * math.pi),
        ("kW", "f = 100 [rad/s] * torque", 10),
        ("", "f = sin(2*pi*n*5 ms) + sin(30 deg)", 1.5),
    ],
)
def test_a_speed_counts_turns(unit, equation, value):
    assert solved("3000 rpm", unit, equation, torque="100 N*m") == pytest.approx(value)


@pytest.mark.parametrize(("unit", "equation"), [("rad/s", "f = n"), ("kW", "f = torque*n"), ("", "f = sin(n*1 s)")])
def test_turns_do_not_pass_for_radians(unit, equation):
    with pytest.raises(fs.InputError, match="turns and radians"):
        solved("3000 rpm", unit, equation, torque="100 N*m")


def test_a_value_in_turns_converts_to_radians_and_back():
    plant = fs.Flowsheet(parameters={"w": "1 rad/s", "n": "1 rpm"})
    result = fs.solve(plant, set={"w": "60 rpm", "n": f"{math.pi} rad/s"})
    assert (result["w"], result["n"]) == pytest.approx((2 * math.pi, 30))
    metered = fs.Flowsheet(variables={"w": {"unit": "rad/s"}}, meters={"SI": {"of": "w", "unit": "Hz", "sigma": 1}})
    assert fs.reconcile(metered, pd.DataFrame({"SI [RPM]": [60]})).rows[0]["w"] == pytest.approx(2 * math.pi)


def feed(**composition):
    stream = {"flow": "1 kmol/h", "T": "300 K", "P": "1 bar", **composition}
    return {"components": ["water", "ethanol"], "streams": {"feed": stream}}


def test_a_share_by_mass_is_not_a_mole_fraction():
    by_mass = {"water": "60 wt%", "ethanol": "40 wt%"}
    assert fs.solve(fs.Flowsheet(**feed(w=by_mass)))["feed.w.water"] == pytest.approx(0.6)
    with pytest.raises(fs.InputError, match="`wt%` is not a mole fraction"):
        fs.Flowsheet(**feed(x=by_mass))
    labels = fs.Flowsheet(**feed(w=by_mass), default_units={"fraction": "wt%"}).variables
    assert (labels["feed.w.water"], labels["feed.x.water"]) == ("wt%", "%")
    meters = {"AI": {"of": "feed.w.water", "unit": "%", "sigma": 1}}
    with pytest.raises(fs.InputError, match="not a mass fraction"):
        fs.reconcile(fs.Flowsheet(**feed(w=by_mass), meters=meters), pd.DataFrame({"AI [mol%]": [60]}))


def test_an_ambiguous_unit_in_a_row_of_units_is_not_passed_over(tmp_path):
    plant = fs.Flowsheet(variables={"f": {"unit": "t/h"}}, meters={"FI": {"of": "f", "sigma": 1}})
    (tmp_path / "data.csv").write_text("time,FI\n,MLBS/HR\n1,100\n")
    with pytest.raises(fs.InputError, match="more than one meaning"):
        fs.reconcile(plant, tmp_path / "data.csv")

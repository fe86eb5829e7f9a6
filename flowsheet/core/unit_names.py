"""The names of units: which symbols are believed, with which prefixes, and in which spellings.

Nearly any short word is some prefix on some unit, so `Am3` could be cubic attometres and `cp` a cup. Hence a symbol is
believed only if it is listed here, with a prefix that is in use on that very unit.
"""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

_SMALL = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 1e-1}
_LARGE = {"da": 1e1, "h": 1e2, "k": 1e3, "M": 1e6, "MM": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
PREFIXES = _SMALL | _LARGE
_SMALL_WORDS = {"femto": 1e-15, "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "deci": 1e-1}
_LARGE_WORDS = {"deca": 1e1, "hecto": 1e2, "kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12, "peta": 1e15}
PREFIX_WORDS = _SMALL_WORDS | _LARGE_WORDS
_TRADE = "k MM"  # where MM is a million, M is a thousand to some and mega to others, and is refused


class Entry(NamedTuple):
    """`rare` prefixes count only in their exact case: MW is a megawatt however it is written, unless that is mW."""

    definition: str = ""  # empty for those that measures.py defines
    prefixes: str = ""
    rare: str = ""


UNITS = {
    # Length, area and volume
    "m": Entry("", "n u m c d k", rare="p da h"),
    "in": Entry("0.0254*m"),
    "ft": Entry("0.3048*m"),
    "yd": Entry("3*ft"),
    "mi": Entry("5280*ft"),
    "Å": Entry("1e-10*m"),
    "ha": Entry("10000*m^2"),
    "L": Entry("m^3/1000", "u m c d h k M", rare="p n G"),
    "cc": Entry("mL"),
    "Am3": Entry("m^3", "k"),  # actual, as against normal or standard
    "e3m3": Entry("1000*m^3"),
    "cf": Entry("ft^3", _TRADE),
    "acf": Entry("ft^3", _TRADE),
    "gal": Entry("231*in^3", _TRADE),
    "igal": Entry("4.54609*L"),
    "bbl": Entry("42*gal", _TRADE),
    "darcy": Entry("cP*cm^2/(s*atm)", "m"),
    # Mass and amount
    "kg": Entry(),
    "g": Entry("kg/1000", "n u m", rare="p M G T"),
    "t": Entry("1000*kg", "k", rare="M G"),
    "lb": Entry("0.45359237*kg", _TRADE),
    "oz": Entry("lb/16"),
    "ozt": Entry("31.1034768*g"),
    "mol": Entry("", "n u m k", rare="p"),
    "lbmol": Entry("453.59237*mol", _TRADE),
    "Nm3": Entry("", _TRADE),
    "NL": Entry("Nm3/1000"),
    "Sm3": Entry("", _TRADE),
    "scf": Entry("", _TRADE),
    "M": Entry("mol/L", rare="p n u m"),
    "Da": Entry("1.66053906892e-27*kg", "k"),
    "kat": Entry("mol/s", "n u m"),
    "U": Entry("umol/min"),
    # Time and rotation
    "s": Entry("", "u m", rare="p n k"),
    "sec": Entry("s", "u m"),
    "min": Entry("60*s"),
    "h": Entry("3600*s"),
    "hr": Entry("h"),
    "d": Entry("24*h"),
    "day": Entry("d"),
    "wk": Entry("7*d"),
    "yr": Entry("365.25*d"),
    "a": Entry("yr"),
    "rev": Entry(),
    "rpm": Entry("rev/min", "k"),
    "rps": Entry("rev/s"),
    "Hz": Entry("rev/s", "k M G", rare="m"),
    "rad": Entry("", "m"),
    "deg": Entry("0.017453292519943295*rad"),
    # Rates with names of their own
    **{f"gp{time[0]}": Entry(f"gal/{time}", _TRADE) for time in ("min", "h", "d")},
    **{f"lp{time[0]}": Entry(f"L/{time}") for time in ("s", "min", "h")},
    **{f"bp{time}": Entry(f"bbl/{time}", _TRADE) for time in "hd"},
    **{f"tp{time[0]}": Entry(f"t/{time}", "k") for time in ("h", "d", "a", "yr")},
    **{
        f"{feet}{time[0]}": Entry(f"{feet}/{time}", _TRADE)
        for feet in ("cf", "acf", "scf")
        for time in ("s", "min", "h", "d")
    },
    "pph": Entry("lb/h", _TRADE),
    "MGD": Entry("MMgal/d"),
    "MLD": Entry("ML/d"),
    "LMH": Entry("L/(m^2*h)"),
    "mph": Entry("mi/h"),
    "fps": Entry("ft/s"),
    "fpm": Entry("ft/min"),
    # Temperature
    "K": Entry(),
    "degC": Entry(),
    "degF": Entry(),
    "degR": Entry("K/1.8"),
    # Force and pressure
    "N": Entry("kg*m/s^2", "m k", rare="u da M"),
    "dyn": Entry("1e-5*N"),
    "kgf": Entry("9.80665*N"),
    "gf": Entry("kgf/1000"),
    "tf": Entry("1000*kgf"),
    "lbf": Entry("0.45359237*kgf"),
    "kip": Entry("1000*lbf"),
    "Pa": Entry("N/m^2", "h k M G", rare="u m d da"),
    "bar": Entry("100*kPa", "u m k"),
    "atm": Entry("101325*Pa"),
    "at": Entry("kgf/cm^2"),
    "psi": Entry("lbf/in^2", "k"),
    "ksi": Entry("1000*psi"),
    "psf": Entry("lbf/ft^2"),
    "torr": Entry("atm/760", "m"),
    **{f"{length}H2O": Entry(f"{length}*kgf/L") for length in ("mm", "cm", "m", "in", "ft")},
    **{f"{length}Hg": Entry(f"13.5951*{length}H2O") for length in ("mm", "cm", "in")},
    # Energy and power
    "J": Entry("N*m", "k M G T P", rare="u m E"),
    "erg": Entry("1e-7*J"),
    "eV": Entry("1.602176634e-19*J", "k", rare="m M"),
    "cal": Entry("4.184*J", "k M G T", rare="m"),
    "MMkcal": Entry("Gcal"),
    "Btu": Entry("1055.056*J", _TRADE),
    "therm": Entry("100000*Btu"),
    "Dth": Entry("MMBtu"),
    "toe": Entry("41.868*GJ", "k M"),
    "W": Entry("J/s", "k M G T", rare="u m"),
    "Wh": Entry("W*h", "k M G T", rare="m"),
    "hp": Entry("550*ft*lbf/s"),
    "PS": Entry("75*kgf*m/s"),
    "TR": Entry("12000*Btu/h"),
    # Viscosity
    "P": Entry("0.1*Pa*s", "c", rare="u m"),
    "St": Entry("cm^2/s", "c"),
    # Electricity
    "A": Entry("", "u m k", rare="n"),
    "Ah": Entry("A*h", "m k"),
    "C": Entry("A*s", rare="u m k"),
    "V": Entry("W/A", "u m k"),
    "VA": Entry("W", "k M"),
    "ohm": Entry("V/A", "k", rare="u m M"),
    "S": Entry("A/V", "u m"),
    "F": Entry("C/V", rare="p n u m"),
    "H": Entry("ohm*s", rare="u m"),
    "Wb": Entry("V*s"),
    "T": Entry("Wb/m^2"),
    # Shares and money
    "%": Entry(),
    "ppm": Entry("1e-6"),
    "ppb": Entry("1e-9"),
    **{code: Entry("", _TRADE) for code in ("USD", "EUR", "GBP")},
}

# Other names for a symbol, which take its prefixes.
_SYNONYMS = {
    "L": "l ℓ ltr",
    "gal": "USgal",
    "igal": "UKgal impgal",
    "bbl": "stb",
    "mol": "mole",
    "lbmol": "lbmole",
    "lb": "lbm",
    "t": "tonne te",
    "Nm3": "nm3",
    "yr": "y",
    "gpm": "USgpm",
    "bpd": "bopd bpsd",
    "W": "We Wth",
    "ohm": "Ω Ω",
    "S": "mho",
    "A": "amp",
}
# Other names that take no prefix.
_SPELLINGS = {
    "degC": "°C ℃ oC celsius centigrade degree_Celsius",
    "degF": "°F ℉ oF fahrenheit degree_Fahrenheit",
    "degR": "°R",
    "K": "°K degK",
    "kmol": "kgmol kgmole",
    "mol": "gmol gmole",
    "t": "MT",
    "tph": "mtph",
    "tpd": "mtpd",
    "kbpd": "kbd",
    "bbl": "barrel",
    "m^2": "M2 sqm",
    "m^3": "M3 cum",
    "mm^3": "mm3",
    "ft^2": "sqft",
    "ft^3": "cuft",
    "N*m": "Nm",
    "mdarcy": "mD",
    "rev": "revolution turn cycle",
    "rpm": "revolutions_per_minute",
    "rps": "revolutions_per_second",
    "rad": "radian",
    "deg": "degree °",
    "Hz": "hertz",
    "ppm": "ppmv ppmw",
    "ppb": "ppbv ppbw",
    "%": "pct",
    "USD": "$",
    "EUR": "€",
    "GBP": "£",
}


def _tabulate() -> tuple[dict[str, tuple[float, str]], dict[str, list[str]]]:
    symbols: dict[str, tuple[float, str]] = {}
    rare: set[str] = set()
    for unit, entry in UNITS.items():
        for name in (unit, *_SYNONYMS.get(unit, "").split()):
            symbols[name] = 1.0, unit
            for prefix in (*entry.prefixes.split(), *entry.rare.split()):
                symbols.setdefault(prefix + name, (PREFIXES[prefix], unit))
            rare.update(prefix + name for prefix in entry.rare.split())
    symbols |= {name: (1.0, meaning) for meaning, names in _SPELLINGS.items() for name in names.split()}
    caseless: dict[str, dict[tuple[float, str], str]] = defaultdict(dict)
    for name, meaning in symbols.items():
        if name not in rare:
            caseless[name.lower()].setdefault(meaning, name)
    return symbols, {lower: list(names.values()) for lower, names in caseless.items()}


SYMBOLS, _CASELESS = _tabulate()
"""Every symbol that is believed -> a multiple, and the unit that it is a multiple of."""

# What has two meanings of one dimension, so that the wrong one would pass unnoticed. Each comes with its way out.
_TRADE_UNITS = "|".join(name for name, (times, unit) in SYMBOLS.items() if UNITS.get(unit, Entry()).prefixes == _TRADE)
_AMBIGUOUS_SYMBOLS = {
    r"(k|m|mm)?tons?": "Write t or kt for 1000 kg or 1000 t; or else short_ton, long_ton or refrigeration_ton.",
    rf"m({_TRADE_UNITS}|kcal)s?": "M is a thousand in some trades. Write k for a thousand, or MM for a million.",
    r"(k|m|mm|g)m3": "Write dam3 for a thousand m3, or hm3 for a million.",
    r"m?mtp[ay]": "Write t/a, kt/a or Mt/a.",
    r"mv": "Write mV, or megavolt.",
    r"gr": "Write g, or grain.",
    r"mils?": "Write thou for a thousandth of an inch, or mL.",
    r"st": "Write short_ton, or St for stokes.",
    r"th": "Write t/h, therm, Mcal for the thermie, or thou.",
    r"ppt": "Write the share as a plain number, or in ppm.",
    r"cps": "Write cP for a viscosity, or Hz.",
    r"bhp": "Write hp for brake horsepower, or boiler_horsepower.",
    r"slp?m|sccm": "Makers differ on the standard. Write NL/min for 0 degC, or Sm3/h for 15 degC.",
    r"r": "Write degR for a temperature, or rev.",
}
_AMBIGUOUS_UNITS = {
    r"Mt/(?i:s|min|h|hr|d|day)": "Write t for a metric ton, or 1000 kt for a million.",
    r"ML/(s|min)|(?=[^a-z]*/)(?!ML/D)[^a-z]*\bML\b[^a-z]*": "Write mL for a millilitre, or dam3 for a megalitre.",
}

# Ways to write a unit that its grammar would otherwise misread, in the order in which they are undone.
_TYPOGRAPHY = str.maketrans("⁻¹²³⁴·⋅×−º[]µμ", "-1234***-°()uu")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?i)^(?:mole?|wt|mass|weight|vol)\.?[ -]?%|^% ?(?:mole?|wt|mass|vol|w/w|v/v)$", "%"),
        (r"(?i)(?:\bdeg(?:rees?)?[._ ]*|° )([CFKR])\b", lambda found: f"deg{found[1].upper()}"),
        (r"(?i)\b(lb|kg|g)[- ](mole?s?)\b(?!-?[0-9]|\^|\*\*)", r"\1\2"),
        (r"(?i)(?<=[a-z])m(?:\^|\*\*)3(?![0-9.])", "m3"),
        (r"(?i)\b(mm|cm|m|in|ft)[. _]*(?:H2O|W\.?[CG]\b\.?)", lambda found: f"{found[1].lower()}H2O"),
        (r"(?i)\b(mm|cm|in)\.? ?Hg", lambda found: f"{found[1].lower()}Hg"),
        (r"(?i)^(kg|lb)(?=/(?:cm|in)\^?2$)", r"\1f"),  # a pressure
        (r"(?i)\b(metric|short|long) ton", lambda found: f"{found[1].lower()}_ton"),
        (r"(?i)\bmpa[-.* ]?s\b", "cP"),
        (r"\bMM (?=[A-Za-z])", "MM"),
        (r"\b(k|M|MM)([$€£])", lambda found: found[1] + SYMBOLS[found[2]][1]),
        (r"^ML/D$", "MLD"),
        (r"\br/min\b", "rpm"),
        (r"(?<=/)[SHD]\b", lambda found: found[0].lower()),  # nobody divides by siemens or henry
        (r"\bT(?=/(?i:s|min|h|hr|d|day|a|y|yr)\b)", "t"),
        (r"(?<=/)(\(?(?:m2?|k?g|k?mol))(K|°C)\b", r"\1 \2"),  # W/mK is not per millikelvin
        (r"(/(?:[^/]*[-. ]|\([^/]*\*))([CFR])\b", r"\1deg\2"),  # nor Btu/lb-F per farad
        (r"(?<=\w)-(?=[^\W\d]|°)", " "),
    )
]


def respelled(text: str) -> str:
    """A unit in the notation that the grammar reads."""
    text = text.translate(_TYPOGRAPHY)
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)  # type: ignore[call-overload]
    return text


def but_for_case(name: str) -> list[str]:
    """The symbols that `name` may stand for. Where its case is mixed, its m is not mega, nor its M milli."""
    found = _CASELESS.get(name.lower(), [])
    if name in (name.lower(), name.upper()):
        return found
    return [other for other in found if {name[0], other[0]} != {"m", "M"} or not _is_milli_or_mega(other)]


def _is_milli_or_mega(symbol: str) -> bool:
    return SYMBOLS[symbol][0] in (1e-3, 1e6) and not symbol.startswith("MM")


def symbol_doubt(name: str) -> str:
    """The way out, if a name has more than one meaning."""
    if name in SYMBOLS:
        return ""
    return next((advice for pattern, advice in _AMBIGUOUS_SYMBOLS.items() if re.fullmatch(pattern, name, re.I)), "")


def unit_doubt(text: str) -> str:
    """The same for a whole unit, whose symbols may each be sound."""
    return next((advice for pattern, advice in _AMBIGUOUS_UNITS.items() if re.fullmatch(pattern, text)), "")

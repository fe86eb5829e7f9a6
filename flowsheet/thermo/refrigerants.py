"""Refrigerant numbers. The databank lacks many, and takes others for trade names: its R-744 is a platinum salt."""

import re

_CAS_NUMBERS = {
    "11": "75-69-4",
    "12": "75-71-8",
    "14": "75-73-0",
    "22": "75-45-6",
    "23": "75-46-7",
    "32": "75-10-5",
    "123": "306-83-2",
    "125": "354-33-6",
    "134a": "811-97-2",
    "143a": "420-46-2",
    "152a": "75-37-6",
    "227ea": "431-89-0",
    "245fa": "460-73-1",
    "1234yf": "754-12-1",
    "50": "74-82-8",
    "170": "74-84-0",
    "290": "74-98-6",
    "600": "106-97-8",
    "600a": "75-28-5",
    "601": "109-66-0",
    "601a": "78-78-4",
    "1150": "74-85-1",
    "1270": "115-07-1",
    "717": "7664-41-7",
    "718": "7732-18-5",
    "728": "7727-37-9",
    "744": "124-38-9",
}


def refrigerant_number(name: str) -> str | None:
    """`134a` for R134a or R-134a, and None for a name of any other form."""
    found = re.fullmatch(r"r[- ]?(\d{2,4}[a-z]{0,3})", name.strip().lower())
    return found[1] if found else None


def refrigerant_cas(name: str) -> str | None:
    return _CAS_NUMBERS.get(refrigerant_number(name) or "")


def is_blend(name: str) -> bool:
    """Air, and the refrigerants of the 400 and 500 series."""
    return name.strip().lower() == "air" or bool(re.fullmatch(r"[45]\d\d[a-z]?|729", refrigerant_number(name) or ""))

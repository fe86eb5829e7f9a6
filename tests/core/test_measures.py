import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsheet import InputError
from flowsheet.core.measures import parse_measure, parse_quantity


@pytest.mark.parametrize(
    ("text", "si"),
    [
        ("25 degC", 298.15),
        ("25°C", 298.15),
        ("-40 °F", 233.15),
        ("3 barg", 401_325),
        ("10 psig", 10 * 6894.757293168 + 101_325),
        ("50 kPag", 151_325),
        ("2 kgf/cm2", 196_133),
        ("3.6 t/h", 1),
        ("3600 m3/h", 1),
        ("3600 m³/h", 1),
        ("4.2 kJ/kg K", 4200),
        ("4.2 kJ/(kg*degC)", 4200),
        ("0.5/min", 0.5 / 60),
        ("2 %", 0.02),
        ("1 bbl", 0.158987294928),
        ("1 kbbl", 158.987294928),
        ("86400 BPD", 0.158987294928),
        ("3.6 MT/Hr", 1),
        ("3600 kpph", 453.59237),
        ("1 lb-mol", 453.59237),
        ("2 bar(a)", 2e5),
        ("3 BARG", 401_325),
        ("22.413969545 nm3", 1000),
        ("22.413969545 kNm3", 1e6),
        ("22.413969545 Nm3", 1000),
        ("1e-05 bar", 1),
    ],
)
def test_quantities_convert_to_si(text, si):
    number, measure = parse_quantity(text)
    assert measure.to_si(number) == pytest.approx(si, rel=1e-9)


@pytest.mark.parametrize(
    "text", ["1,5 bar", "1 000 kg", "bar", "1 furlongz", "1 m**9**9**9", "1e999 K", "1 dB", "1 (m"]
)
def test_what_is_not_a_quantity_is_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text)


@given(st.sampled_from(["degC", "degF", "barg", "t/h", "kmol/h", "%"]), st.floats(-1e6, 1e6))
def test_conversion_round_trips(unit, number):
    measure = parse_measure(unit)
    assert measure.from_si(measure.to_si(number)) == pytest.approx(number, abs=1e-9)


@given(st.lists(st.sampled_from([*"mKhsg2319-*/^(). %°e", "kg", "**", "bar", "deg", "nan", "_", "²"]), max_size=9))
def test_any_text_gives_a_unit_or_our_error(pieces):
    try:
        assert parse_measure("".join(pieces)).factor > 0
    except InputError as error:
        assert "unit" in str(error)

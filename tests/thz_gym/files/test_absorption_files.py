import math
import re

import pytest

from thz_gym import load_absorption

LOSCHMIDT_PER_CM3 = 2.686780111e19  # CODATA, at 273.15 K and 1013.25 hPa
HAPI = "   10.000000   2.000000e-23\n   40.000000   4.000000e-23\n"


@pytest.fixture
def load(tmp_path):
    def read(content, frequency_unit="GHz", absorption_unit="1/m", **more):
        (tmp_path / "k.txt").write_text(content, encoding="utf-16")
        units = {"frequency_unit": frequency_unit, "absorption_unit": absorption_unit}
        return load_absorption(tmp_path / "k.txt", **units, **more)

    return read


@pytest.mark.parametrize(
    ("unit", "hz"),
    [("Hz", 2), ("ghz", 2e9), ("THz", 2e12), ("cm⁻¹", 59.9584916e9), ("cm-1", 59.9584916e9)],
)
def test_frequency_units(load, unit, hz):
    assert load("2,1\n", unit).frequency_hz == pytest.approx([hz])


@pytest.mark.parametrize(
    ("unit", "left_after_1_km"),
    [("1/m", math.exp(-3)), ("1/cm", math.exp(-300)), ("dB/km", 10**-0.0003)],
)
def test_absorption_units(load, unit, left_after_1_km):
    (per_m,) = load("300,0.003\n", "GHz", unit).absorption_per_m
    assert math.exp(-1000 * per_m) == pytest.approx(left_after_1_km, rel=1e-9, abs=0)


def test_hapis_two_forms_agree(load):
    air = {"mole_fraction": 0.01, "temperature_k": 273.15}
    from_sections = load(HAPI, "1/cm", "cm²/molecule", **air)
    pure = f"10.0 {2e-23 * LOSCHMIDT_PER_CM3:e}\n40.0 {4e-23 * LOSCHMIDT_PER_CM3:e}\n"
    from_pure_gas = load(pure, "1/cm", "1/cm", **air)
    assert from_sections.absorption_per_m[0] == pytest.approx(2e-23 * LOSCHMIDT_PER_CM3)
    assert from_pure_gas.absorption_per_m == pytest.approx(from_sections.absorption_per_m)


@pytest.mark.parametrize("unit", ["cm2/molecule", "1/cm"])
def test_hapis_files_need_a_mole_fraction(load, unit):
    with pytest.raises(ValueError, match="needs the gas's mole fraction"):
        load(HAPI, "1/cm", unit)


@pytest.mark.parametrize(
    "content",
    [
        "300.5,0.25\n400,2\n",
        "Air at 296 K\n\nf;K\n300,5;0,25\n400;2\n",
        "# f K\n0 0\n300,5 0,25\n400 2\n",
        "400\t2\n300.5\t0.25\n400\t2\n",
        "K (1/m),Frequency (GHz)\n0.25,300.5\n2,400\n",
        ",frequency_ghz,k_per_m\n0,300.5,0.25\n1,400,2\n",
    ],
)
def test_each_form_gives_the_same_table(load, content):
    table = load(content)
    assert (table.frequency_hz, table.absorption_per_m) == ((300.5e9, 400e9), (0.25, 2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("300,n/a\n400,1\n", "row 1, column 2"),
        ("300,1\n350,\n400,1\n", "row 2, column 2: it is empty"),
        ("300,1\n400,-1\n", "row 2, column 2: it is -1"),
        ("300,1\n300,2\n", "row 2, column 1: frequency 300 was given before"),
        ("0,300,1\n1,400,2\n", "row 1, column 3: there are more cells"),
        ("f (THz),K\n0.3,1\n", "row 1, column 1: the header says thz"),
        ("f,k_db_per_km\n300,1\n", "row 1, column 2: the header says db/km"),
        ("300\n400\n", "no rows of two numbers"),
    ],
)
def test_a_fault_is_named_with_its_place(load, content, message):
    with pytest.raises(ValueError, match=r"k\.txt.*" + re.escape(message)):
        load(content)


def test_bad_units_and_fractions_are_refused(load):
    with pytest.raises(ValueError, match="Choose from: Hz, GHz, THz, 1/cm"):
        load("1,1\n", "MHz")
    with pytest.raises(ValueError, match="mole fraction is 2"):
        load("1,1\n", mole_fraction=2)

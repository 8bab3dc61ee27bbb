"""System files as people type them."""

import pytest

import degrade_env as de

CLEAN = """slots = ["vorn\xa0links", "arrière"]  # it's “fine”
rates = [2.0, 0.5]
volatilities = [0.6, 0.3]
correlation = -0.2
failure_level = 15

[costs]
reallocate = 1
preventive = 10
corrective = 1000
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "system.toml"
        path.write_bytes(text.encode(encoding))
        return de.load_system(path)

    return load


@pytest.mark.parametrize(
    ("typed", "encoding"),
    [
        (CLEAN.replace(" = ", "\xa0=\u202f"), "utf-8"),
        (CLEAN.replace("\n", "\xa0\r\n"), "cp1252"),
        (CLEAN.replace("\nrates", "\n\u200brates"), "utf-16"),
        (CLEAN.replace('"arrière"', "“arrière”").replace("-0.2", "−0.2"), "utf-8-sig"),
        (CLEAN.replace("= 15", "＝ １５"), "utf-8"),
    ],
)
def test_what_a_word_processor_leaves_is_read(load, typed, encoding):
    assert load(typed, encoding) == load(CLEAN)
    assert load(typed, encoding).slots == ("vorn\xa0links", "arrière")


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        ("-0.2", "-0,2", "line 4.*correlation = -0,2. Write a number with a decimal point"),
        ("1000", "1\xa0000", "line 10.*without spaces"),
        ("0.5]", ".5]", "a digit on each side"),
        ("= 15", "= 15 mm", "without a unit"),
        ("= 15", "= 15²", "Retype its superscript two"),
        ('"arrière"', "rear", "straight quotes"),
        ("failure_level =", "failure_level:", "key = value"),
    ],
)
def test_a_typing_error_is_named_with_its_line(load, right, typed, message):
    with pytest.raises(de.InputError, match=message):
        load(CLEAN.replace(right, typed))


def test_only_a_command_with_the_flag_names_it(tmp_path):
    path = tmp_path / "file"
    path.write_bytes("äöü = 1\n".encode() + b"\xff")
    with pytest.raises(de.InputError, match="--encoding"):
        de.fit(path)
    with pytest.raises(de.InputError, match=r"Save it as UTF-8$"):
        de.load_system(path)


def test_western_names_are_read_from_the_western_code_page(load):
    assert load(CLEAN.replace("arrière", "Größe"), "cp1252").slots[1] == "Größe"


def test_a_system_file_in_another_code_page_is_refused(load):
    with pytest.raises(de.InputError, match="unknown code page"):
        load(CLEAN.replace("arrière", "задний"), "cp1251")


def test_a_log_in_another_code_page_gets_a_warning(tmp_path):
    path = tmp_path / "log.csv"
    path.write_bytes("t,задний\n0,0\n1,2\n2,3\n".encode("cp1251"))
    assert "--encoding" in de.fit(path).warnings[0]

import math

import pytest

from bnb_ray.analysis import text


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (-0.0, "0"),
        (0.012345, "0.0123"),
        (0.0005, "5e-4"),
        (-4.5e-10, "-4.5e-10"),
        (27.04, "27"),
        (1234567.8, "1,234,568"),
        (2e15, "2e15"),
        (math.inf, "inf"),
        (math.nan, "-"),
    ],
)
def test_number(value, shown):
    assert text.number(value) == shown


def test_latex_commands_stay_text():
    escaped = r"{[}1{]} \textbackslash{}input\{a\_b\} 5\% \& \$x\textasciicircum{}2\$ \#"
    assert text.latex("[1] \\input{a_b} 5% &\n$x^2$ #") == escaped


@pytest.mark.parametrize(
    ("given", "safe"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("a;-2", "a;'-2"),
        ("bnb evaluations=100", "bnb evaluations=100"),
    ],
)
def test_formulas_stay_text(given, safe):
    assert text.spreadsheet_text(given) == safe


def test_file_stems_stay_in_their_folder():
    assert [text.file_stem(name) for name in ("../Up (a=1)", "齿轮")] == ["up-a-1", "problem"]

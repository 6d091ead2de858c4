from fractions import Fraction

import numpy as np
import pytest

from exactsubset.report.content.claims import subset_claim
from exactsubset.report.text import (
    number,
    number_down,
    padded,
    percent,
    percent_up,
    printable,
    ratio_text,
)
from exactsubset.result import Status


def test_gaps_round_up_and_bounds_round_down():
    rng = np.random.default_rng(0)
    for value in (10 ** rng.uniform(-20, 20, 3000)).tolist():
        assert value * (1 - 2e-5) <= Fraction(number_down(value).replace(",", "")) <= value
        if value < 1:
            assert value <= Fraction(percent_up(value)[:-1]) / 100 <= 1.1 * value


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0%"), (1e-6, "0.0001%"), (0.07, "7%"), (0.0301, "3.1%"), (1, "100%")]
)
def test_percentages(share, text):
    assert percent_up(share) == text


def test_numbers():
    assert [number(v) for v in (25906547.5001, -0.0, 1.25e-9)] == ["25,906,548", "0", "1.25e-09"]
    assert [padded(v) for v in (3069.7, 99999.99, 0)] == ["3,069.70", "100,000", "0"]


def test_only_what_would_act_on_a_display_is_spelled_out():
    assert printable("a\x1b[2J\n\u202eb\udc80") == r"a\x1b[2J\n\u202eb\udc80"
    assert printable("größe [red] $x$ 面积") == "größe [red] $x$ 面积"


@pytest.mark.parametrize(
    ("gap", "asked", "status", "proved"),
    [
        (0, 0, Status.OPTIMAL, True),
        (9e-7, 1e-6, Status.OPTIMAL, True),
        (9e-7, 0.1, Status.OPTIMAL, True),
        (2e-6, 0.1, Status.OPTIMAL, False),
        (1e-9, 0, Status.NUMERICAL_LIMIT, False),
    ],
)
def test_proved_needs_both_the_gap_asked_for_and_a_tight_one(gap, asked, status, proved):
    claim = subset_claim(3, gap, 1.0, "RSS", status=status, asked=asked)
    assert claim.proved == claim.text.startswith("Proved best") == proved


def test_rounding_hides_neither_a_small_effect_nor_an_exception():
    assert [ratio_text(v) for v in (-8.5e-5, 0.0, 1.0, 900.0)] == ["0.999915", "1", "2.718", "inf"]
    assert [percent(v) for v in (0, 0.004, 0.5, 0.996, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]

import pytest
import symengine

from sdif.symbolic.symbols import Symbols


@pytest.mark.parametrize(
    ("text", "count"),
    [("a*b + c", 1), ("a*b + a*c", 2), ("a*c + a*d + b*c + b*d", 2), ("a*(b + c) + d*(b + c) + b + c", 2)],
)
def test_a_sum_is_taken_apart_just_where_it_has_factors(text, count):
    found = Symbols().factors(whole := symengine.sympify(text))
    assert len(found) == count and symengine.expand(symengine.Mul(*found) - whole) == 0

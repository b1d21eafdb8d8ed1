import sdif
from sdif.engine.consistency import examine


def test_only_a_product_of_plain_variables_is_reported_as_zero():
    assert examine(sdif.parse("a*b = 0\nx*(y - 1) = 0")) == [("*", "a", "b")]

import gmpy2
import numpy as np
import pytest

from sdif.witness.numbers import Precise

BITS = 256


@pytest.mark.parametrize("exponent", [gmpy2.mpq(3, 2), gmpy2.mpq(-1, 2), gmpy2.mpq(1, 3)])
def test_precise_powers_agree_with_the_general_power_where_values_repeat_or_nearly_do(exponent):
    with gmpy2.context(precision=BITS):
        bases = [gmpy2.mpfr(7), gmpy2.mpfr(7), 7 + gmpy2.exp2(-200), gmpy2.mpfr(1) / 3]
        exponents = np.full(len(bases), gmpy2.mpfr(exponent), object)
        for base, found in zip(bases, Precise().power(np.array(bases), exponents), strict=True):
            assert abs(found / base ** gmpy2.mpfr(exponent) - 1) < gmpy2.exp2(4 - BITS)
        assert gmpy2.is_nan(Precise().power(-np.array(bases), exponents)[0])

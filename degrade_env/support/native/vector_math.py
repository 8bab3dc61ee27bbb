"""exp and log for compiled loops, right to about 2e-16 of their value.

A call of the C library's takes one number at a time, which keeps its whole loop from using vector
instructions. These use range reduction and a short Taylor series, with no branch:

    exp(x) = 2ⁿ exp(r),                          where x = n log 2 + r
    log(x) = n log 2 + log((1 + s) / (1 − s)),   where x = 2ⁿ f and s = (f − 1) / (f + 1)

The power 2ⁿ is written into, or read from, the exponent's bits. `view` takes the same 64 bits as
another type.
"""

import math
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic
from numpy import float64, int64, uint64

from degrade_env.support.native.compiling import helper

# A float64 has a sign bit, then 11 bits of its exponent plus the bias, and then its fraction.
_FRACTION_BITS = 52
_BIAS = 1023
_BITS_OF_ROOT_HALF = int(float64(math.sqrt(0.5)).view(int64))
_BITS_OF_ONE = _BIAS << _FRACTION_BITS
# Floats of this size lie 1 apart. So adding this rounds a number to a whole n, and the bits of the
# sum are those of _ROUNDER plus n.
_ROUNDER = 1.5 * 2**_FRACTION_BITS
_BITS_OF_ROUNDER = int(float64(_ROUNDER).view(int64))
# log 2 in two pieces, of which the first times any exponent is exact (Cody and Waite, 1980).
_LOG_2_HIGH = 6.93147180369123816490e-01
_LOG_2_LOW = 1.90821492927058770002e-10
# The largest whole x for which exp(x) and exp(−x) both keep full precision (are not subnormal).
_LARGEST_EXPONENT = 708.0
# The Taylor coefficients of exp(r), highest first. `_polynomial` needs an even number of them.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
# The Taylor coefficients of log((1 + s) / (1 − s)) / s in s², likewise.
_LOG_RATIO = tuple(2 / n for n in range(19, 0, -2))


def _multiply_add_code(_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """A Numba intrinsic: it returns its signature, and a function that emits its LLVM code."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments
        )

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


# left × right + addend, in one instruction where the processor has it.
multiply_add = cast(Any, intrinsic)(_multiply_add_code)


@helper
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule in x², on the odd and the even powers apart.

    Neither sum waits for the other, so the processor can work on both at once.
    """
    square = x * x
    odd_terms = coefficients[0]
    even_terms = coefficients[1]
    for index in range(2, len(coefficients), 2):
        odd_terms = multiply_add(odd_terms, square, coefficients[index])
        even_terms = multiply_add(even_terms, square, coefficients[index + 1])
    return float(multiply_add(odd_terms, x, even_terms))


@helper
def exp(x: float) -> float:
    """eˣ. Beyond x = ±708 it stays at its value there."""
    x = x if x > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT
    x = x if x < _LARGEST_EXPONENT else _LARGEST_EXPONENT
    # x = n log 2 + r, with n whole and |r| at most half of log 2.
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    n = rounded - _ROUNDER
    r = multiply_add(n, -_LOG_2_LOW, multiply_add(n, -_LOG_2_HIGH, x))
    # The shift moves n + _BIAS into the exponent, and pushes the bits of _ROUNDER off the top.
    power_of_two = int64((float64(rounded).view(int64) + _BIAS) << _FRACTION_BITS).view(float64)
    return float(_polynomial(_EXP, r) * power_of_two)


@helper
def log(x: float) -> float:
    """The natural logarithm of a finite x of 1e-307 or more. At 0 it gives about −709."""
    # x = 2ⁿ f, with f between √½ and √2.
    bits = float64(x).view(int64)
    # The addition carries into the exponent if the significand is √2 or more. This gives n + _BIAS.
    biased = int64(uint64(bits + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)) >> uint64(_FRACTION_BITS))
    # Taking n off the exponent leaves f.
    f = int64(bits + _BITS_OF_ONE - (biased << _FRACTION_BITS)).view(float64)
    # This uses _ROUNDER backwards, to turn the integer into a float.
    n = int64(biased + _BITS_OF_ROUNDER).view(float64) - (_ROUNDER + _BIAS)
    # Then f = (1 + s) / (1 − s), and the series in s is short since |s| < 0.18.
    s = (f - 1) / (f + 1)
    return float(multiply_add(n, math.log(2), s * _polynomial(_LOG_RATIO, s * s)))

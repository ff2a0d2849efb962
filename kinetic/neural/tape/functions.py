"""exp, tanh and sin for compiled loops. Unlike the C library's, these vectorise."""

import math
from typing import Any

import numba
import numpy as np

from kinetic._support.compiling import cached_kernel

_kernel = cached_kernel(fastmath={"contract"}, error_model="numpy")

f32 = np.float32
# Constants in two parts, of which whole multiples of the first are exact.
_LN2 = 0.693359375, -2.1219444005469058e-4
_PI = 3.1415926218032837, 3.1786509547056392e-8
_NORMAL, _NORMAL_32 = 708.0, f32(87)  # within ± these, exp is a normal number
_SATURATED = f32(20)  # tanh is 1 to the last digit
# Taylor series, highest term first: to round-off within ½ log 2, and within π/2.
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_EXP_32 = tuple(map(f32, _EXP[-7:]))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@numba.extending.intrinsic
def _power_of_two(typing: Any, exponent: Any) -> Any:
    """From a whole float, by writing it into the bits of the exponent."""
    bits, mantissa = (32, 23) if exponent == numba.float32 else (64, 52)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int32 if bits == 32 else numba.int64)
        biased = builder.add(
            builder.fptosi(arguments[0], integer), integer(2 ** (bits - mantissa - 2) - 1)
        )
        return builder.bitcast(builder.shl(biased, integer(mantissa)), arguments[0].type)

    return exponent(exponent), generate


@_kernel
def _polynomial(x: Any, coefficients: Any) -> Any:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@_kernel
def _exp(x: Any, limit: Any, log_2: Any, series: Any) -> Any:
    x = -limit if x < -limit else x
    n = np.rint(x * (series[-1] / (log_2[0] + log_2[1])))
    value = _polynomial(x - n * log_2[0] - n * log_2[1], series)
    return f32(np.inf) if x > limit else value * _power_of_two(n if abs(x) <= limit else f32(0))


@_kernel
def exp(x: Any) -> Any:
    if isinstance(x, np.float32):
        return _exp(x, _NORMAL_32, (f32(_LN2[0]), f32(_LN2[1])), _EXP_32)
    return _exp(x, _NORMAL, _LN2, _EXP)


@_kernel
def tanh(x: Any) -> Any:
    return f32(1) - f32(2) / (exp(f32(2) * (_SATURATED if x > _SATURATED else x)) + f32(1))


@_kernel
def sin(x: Any) -> Any:
    n = np.rint(x * (1 / math.pi))
    rest = x - n * _PI[0] - n * _PI[1]
    return (1 - 2 * (n - 2 * np.floor(n / 2))) * rest * _polynomial(rest * rest, _SIN)

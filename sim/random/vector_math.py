"""log, exp, sin and cos without branches or library calls, which would keep a loop off the vector unit."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ruinlab.sim.compiled import inlined

SMALL, TINY = math.log(2) / 2, 2.0**-7
# log 2 in two parts. The first ends in 21 zero bits, so its product with an exponent is exact.
_LOG2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LOG2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE = np.float64(1).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_WIDTH = np.uint64(52)
# Adding this to a double rounds it to a whole number and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_TWO_52 = np.float64(2.0**52).view(np.uint64)


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


as_bits = _reinterpret(types.float64, types.uint64)
as_float = _reinterpret(types.uint64, types.float64)


@inlined
def unit_interval(bits: Any) -> Any:
    """The midpoint of one of 2^52 equal cells of (0, 1), chosen by the top bits: never 0 and never 1."""
    return as_float((bits >> np.uint64(12)) | _ONE) - (1 - 2.0**-53)


@inlined
def log(x: Any) -> Any:
    """For a positive normal x = 2^k m with m in [√½, √2): log m = 2 atanh(s), s = (m - 1) / (m + 1)."""
    shifted = as_bits(x) + (_ONE - _ROOT_HALF)
    k = as_float((shifted >> _WIDTH) | _TWO_52) - (2.0**52 + 1023)
    m = as_float((shifted & _MANTISSA) + _ROOT_HALF)
    s = (m - 1) / (m + 1)
    z = s * s
    # mpmath.chebyfit of (2 atanh(s) / s - 2) / z in z, good to 5e-18 of the result.
    high = 0.18182889125261723 + z * (0.15331721600556042 + z * 0.14616449685043406)
    rest = 0.666666666666667 + z * (
        0.39999999999899505 + z * (0.28571428625975487 + z * (0.2222221113479508 + z * high))
    )
    return k * math.log(2) + s * (2 + z * rest)


@inlined
def expm1_small(x: Any) -> Any:
    """For |x| <= SMALL."""
    z = x * x
    # mpmath.chebyfit of (expm1(x) - x) / x², good to 4e-17. Even and odd terms are apart, to shorten the chain.
    even = 0.0013888888917196719 + z * (2.4801521322368692e-05 + z * 2.7620075879983367e-07)
    even = 0.5000000000000001 + z * (0.041666666666624164 + z * even)
    odd = 0.00019841269863040545 + z * (2.7557268480310024e-06 + z * 2.5100375832561234e-08)
    odd = 0.16666666666666669 + z * (0.008333333333330065 + z * odd)
    return x + z * (even + x * odd)


@inlined
def expm1_tiny(x: Any) -> Any:
    """For |x| <= TINY, where the next term of Taylor's series is below 5e-17 of the result."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@inlined
def exp_parts(x: Any) -> Any:
    """(2^k, p) with exp(x) = 2^k (1 + p), for x held within ±700."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    return as_float((as_bits(rounded) << _WIDTH) + _ONE), expm1_small((x - k * _LOG2_HIGH) - k * _LOG2_LOW)


@inlined
def exp(x: Any) -> Any:
    power, rest = exp_parts(x)
    return power * rest + power


@inlined
def expm1(x: Any) -> Any:
    power, rest = exp_parts(x)
    return power * rest + (power - 1)


@inlined
def sin_cos(x: Any) -> Any:
    """For |x| <= π/4. The polynomials are mpmath.chebyfit of (sin x - x) / x³ and (cos x - 1 + x²/2) / x⁴, in x²."""
    z = x * x
    odd = 2.755731610255244e-06 + z * (-2.5051131845003624e-08 + z * 1.5918129294866608e-10)
    odd = -0.16666666666666666 + z * (0.008333333333330948 + z * (-0.00019841269836758574 + z * odd))
    even = -2.7557317271729645e-07 + z * (2.0876146268379033e-09 + z * -1.1382632424097238e-11)
    even = 0.041666666666666664 + z * (-0.0013888888888887398 + z * (2.480158729876569e-05 + z * even))
    return x + x * z * odd, 1 + z * (z * even - 0.5)

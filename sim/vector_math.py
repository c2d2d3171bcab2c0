"""log and exp without branches or library calls, which would keep a loop off the vector unit."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ruinlab.sim.compiled import inlined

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
    f = as_float((shifted & _MANTISSA) + _ROOT_HALF) - 1
    s = f / (2 + f)
    z = s * s
    w = z * z
    # The Taylor series of atanh, split by parity to halve the chain of dependent operations.
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    return k * _LOG2_HIGH + (f - (s * (f - (z * odd + w * even)) - k * _LOG2_LOW))


@inlined
def exp_parts(x: Any) -> Any:
    """(2^k, p) with exp(x) = 2^k (1 + p), for x held within ±700."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    z = r * r
    even = 1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600)))))
    odd = 1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800 + z * (1 / 6227020800)))))
    return as_float((as_bits(rounded) << _WIDTH) + _ONE), r + z * (even + r * odd)


@inlined
def exp(x: Any) -> Any:
    power, rest = exp_parts(x)
    return power * rest + power


@inlined
def expm1(x: Any) -> Any:
    power, rest = exp_parts(x)
    return power * rest + (power - 1)

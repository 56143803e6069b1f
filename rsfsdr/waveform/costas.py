"""Costas arrays: permutations in which no two pairs of dots have the same displacement.

Small orders are drawn from the full list. Larger ones come from the Welch construction (orders
p − 1 and p − 2, p prime) or the Golomb construction (q − 2 and q − 3, q a prime power).
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

from rsfsdr.errors import InputError
from rsfsdr.waveform.draws import words

LARGEST_SEARCHED = 8


def costas_array(order: int, label: str) -> list[int]:
    """A Costas permutation of ``range(order)``, chosen by ``label``."""
    require_order(order)
    first, second, flips = (int(word) for word in words(label, 3))
    if order <= LARGEST_SEARCHED:
        arrays = all_arrays(order)
        return list(arrays[first % len(arrays)])
    if _is_prime(order + 1):
        array = _welch(order + 1, first, shift=second)
    elif _prime_power(order + 2):
        array = _golomb(order + 2, first, second)
    else:
        array = _golomb_less_corner(order + 3, first)
    if flips & 1:
        array = array[::-1]
    if flips & 2:
        array = [order - 1 - row for row in array]
    return array


def require_order(order: int) -> None:
    """Refuse an order that no construction here reaches."""
    if _can_build(order):
        return
    below = next(n for n in range(order, 0, -1) if _can_build(n))
    above = next(n for n in itertools.count(order) if _can_build(n))
    raise InputError(
        f"waveform.slots: no Costas code of order {order} can be built; "
        f"the nearest orders are {below} and {above}."
    )


@cache
def all_arrays(order: int) -> tuple[tuple[int, ...], ...]:
    """Every Costas array of a small order, in lexical order."""

    def extend(rows: tuple[int, ...], seen: set[tuple[int, int]]) -> Iterator[tuple[int, ...]]:
        if len(rows) == order:
            yield rows
        for row in range(order):
            if row not in rows:
                steps = {(len(rows) - column, row - other) for column, other in enumerate(rows)}
                if seen.isdisjoint(steps):
                    yield from extend((*rows, row), seen | steps)

    return tuple(extend((), set()))


def _can_build(order: int) -> bool:
    return (
        order <= LARGEST_SEARCHED
        or _is_prime(order + 1)
        or bool(_prime_power(order + 2) or _prime_power(order + 3))
    )


def _welch(prime: int, choice: int, shift: int) -> list[int]:
    powers = _field_powers(prime)
    exponents = _primitive_exponents(prime)
    exponent = exponents[choice % len(exponents)]
    return [powers[exponent * (i + shift) % (prime - 1)] - 1 for i in range(prime - 1)]


def _golomb(size: int, first: int, second: int) -> list[int]:
    exponents = _primitive_exponents(size)
    return _golomb_dots(size, exponents[first % len(exponents)], exponents[second % len(exponents)])


def _golomb_less_corner(size: int, choice: int) -> list[int]:
    """Primitive elements with α + β = 1 put a dot in a corner, which can be cut off."""
    complement = _log_of_one_minus(size)
    exponents = [a for a in _primitive_exponents(size) if math.gcd(complement[a], size - 1) == 1]
    alpha = exponents[choice % len(exponents)]
    return [row - 1 for row in _golomb_dots(size, alpha, complement[alpha])[1:]]


def _golomb_dots(size: int, alpha: int, beta: int) -> list[int]:
    """Dots at (i, j) with αⁱ + βʲ = 1; both elements are given by their logarithms."""
    complement = _log_of_one_minus(size)
    inverse = pow(beta, -1, size - 1)
    cycle = size - 1
    return [complement[alpha * i % cycle] * inverse % cycle - 1 for i in range(1, cycle)]


def _primitive_exponents(size: int) -> list[int]:
    return [n for n in range(1, size - 1) if math.gcd(n, size - 1) == 1]


@cache
def _log_of_one_minus(size: int) -> dict[int, int]:
    """n ↦ log(1 − gⁿ) in GF(size), for n ≠ 0."""
    prime, degree = _prime_power(size) or (size, 1)
    powers = _field_powers(size)
    logarithm = {value: n for n, value in enumerate(powers)}

    def one_minus(value: int) -> int:
        return sum(((d == 0) - value // prime**d) % prime * prime**d for d in range(degree))

    return {n: logarithm[one_minus(powers[n])] for n in range(1, size - 1)}


@cache
def _field_powers(size: int) -> tuple[int, ...]:
    """g⁰, g¹, … for the first generator g of GF(size); elements are base-p digit strings."""
    prime, degree = _prime_power(size) or (size, 1)
    for rule in itertools.product(range(prime), repeat=degree):
        # Try g^degree = Σ rule[d]·g^d. It defines the field if g visits every non-zero element.
        digits, powers = [1] + [0] * (degree - 1), dict[int, None]()
        while (value := sum(d * prime**n for n, d in enumerate(digits))) and value not in powers:
            powers[value] = None
            shifted = [0, *digits[:-1]]
            digits = [(s + digits[-1] * r) % prime for s, r in zip(shifted, rule, strict=True)]
        if len(powers) == size - 1 and value == 1:
            return tuple(powers)
    raise AssertionError("every finite field has a generator")


def _prime_power(number: int) -> tuple[int, int] | None:
    prime = next(n for n in range(2, number + 1) if number % n == 0)
    degree = round(math.log(number, prime))
    return (prime, degree) if prime**degree == number else None


def _is_prime(number: int) -> bool:
    return _prime_power(number) == (number, 1)

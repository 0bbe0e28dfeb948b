"""Numbers and lists as people read them."""

import math
from collections.abc import Sequence

MISSING = "\N{EN DASH}"

LIMIT_WORDS = {
    "power": "source power",
    "fuel": "fuel",
    "charge": "battery charge",
    "line": "line capacity",
    "voltage": "the voltage band",
}


def is_missing(value: float | None) -> bool:
    return value is None or not math.isfinite(value)


def amount(value: float, unit: str = "") -> str:
    """Three significant digits or more, with no exponent: 1,234, 12.3, 0.0123."""
    if is_missing(value):
        return MISSING
    decimals = min(4, max(0, 2 - math.floor(math.log10(abs(value))))) if value else 0
    digits = f"{round(value, decimals) + 0:,.{decimals}f}"
    return f"{digits.rstrip('0').rstrip('.') if decimals else digits} {unit}".rstrip()


def percent(share: float) -> str:
    """One decimal, and never rounded to 0% or 100% from a share that is neither."""
    if is_missing(share):
        return MISSING
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def factor(sigma: float) -> str:
    """An error factor, such as 1.2e-4."""
    if is_missing(sigma):
        return MISSING
    if sigma == 0 or abs(sigma) >= 0.01:
        return f"{sigma:.3g}"
    mantissa, exponent = f"{sigma:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def duration(seconds: float) -> str:
    if is_missing(seconds):
        return MISSING
    return amount(1000 * seconds, "ms") if abs(seconds) < 1 else amount(seconds, "s")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def limit_names(kinds: Sequence[str]) -> str:
    return listed([LIMIT_WORDS.get(kind, kind) for kind in kinds])


def number_ranges(numbers: Sequence[int], dash: str = "-") -> str:
    """Rising numbers, as `1, 3-6`."""
    given = set(numbers)
    starts, ends = ([each for each in numbers if each + step not in given] for step in (-1, 1))
    return ", ".join(f"{a}{dash}{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))

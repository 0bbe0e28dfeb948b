"""Random numbers that are the same on every machine and in every release."""

import hashlib
import random
from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")


class Stream:
    """The random numbers of one kind of draw in one scenario, so that no draw shifts another.

    Python promises the same sequence in every release for this seeder and `random()`, but not for
    `sample` or `choice`; NumPy promises it for none of its generators' distributions.
    """

    def __init__(self, seed: int, scenario: int, kind: str) -> None:
        self._key = f"{seed}/{scenario}/{kind}"
        generator = random.Random()
        generator.seed(self._key, version=2)
        self.uniform = generator.random

    def uniform_for(self, name: str) -> float:
        """An element's own number, which no other element's presence or place changes."""
        digest = hashlib.blake2b(f"{self._key}/{name}".encode(), digest_size=8).digest()
        return (int.from_bytes(digest, "big") >> 11) / 2**53

    def between(self, bounds: tuple[float, float], name: str | None = None) -> float:
        share = self.uniform() if name is None else self.uniform_for(name)
        return bounds[0] + (bounds[1] - bounds[0]) * share

    def choice(self, items: Sequence[Item]) -> Item:
        return items[int(self.uniform() * len(items))]

    def sample(self, items: Sequence[Item], count: int) -> list[Item]:
        """The first `count` steps of a Fisher-Yates shuffle."""
        pool = list(items)
        for position in range(count):
            other = self.choice(range(position, len(pool)))
            pool[position], pool[other] = pool[other], pool[position]
        return pool[:count]

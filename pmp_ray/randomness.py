"""Random streams named by purpose, so that one use of randomness never shifts another."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Seed:
    """A seed within a family. Equal numbers in different families are unrelated."""

    number: int
    family: str = "evaluation"

    def stream(self, purpose: str) -> np.random.Generator:
        """A generator that depends on this seed and on the purpose, and on nothing else."""
        name = hashlib.sha256(f"{self.family}/{purpose}".encode()).digest()
        key = np.frombuffer(name[:16], dtype="<u4").tolist()
        return np.random.default_rng(np.random.SeedSequence(self.number, spawn_key=key))

    def order(self, n_students: int) -> NDArray[Any]:
        """The lottery: each student's number, from 0."""
        return self.stream("lottery").permutation(n_students)

    def for_pairs(
        self, purpose: str, student: NDArray[Any], course: NDArray[Any]
    ) -> NDArray[np.float64]:
        """A uniform number for each (student, course), the same whichever other pairs are asked.

        Each pair has its own position in one long random sequence. The SplitMix64 generator can be
        read at any position without producing the numbers before it.
        """
        state = self.stream(purpose).integers(2**64, dtype=np.uint64)
        position = (student.astype(np.uint64) << np.uint64(32)) | course.astype(np.uint64)
        return _split_mix(state, position)


@dataclass(frozen=True)
class NamedSeed(Seed):
    """A seed whose draws follow the names of students and courses, not their places in a list.

    So a student's luck is the same whoever else is on the roster, and she can work it out herself.
    docs/registrar.md publishes these formulas, and announced lotteries rest on them: they must
    never change.
    """

    students: Sequence[str] = field(default=(), repr=False, compare=False)
    courses: Sequence[str] = field(default=(), repr=False, compare=False)

    def ticket(self, text: str) -> str:
        """The SHA-256 of the seed, a colon and the text.

        >>> NamedSeed(2027).ticket("001") == hashlib.sha256(b"2027:001").hexdigest()
        True
        """
        family = "" if self.family == Seed.family else f"{self.family}/"
        return hashlib.sha256(f"{family}{self.number}:{text}".encode()).hexdigest()

    def order(self, n_students: int) -> NDArray[Any]:
        """The lottery: each student's number, from 0. The larger ticket is the luckier."""
        tickets = [self.ticket(name) for name in self.students]
        return np.argsort(np.argsort(tickets, kind="stable"), kind="stable")

    def for_pairs(
        self, purpose: str, student: NDArray[Any], course: NDArray[Any]
    ) -> NDArray[np.float64]:
        """A uniform number for each (student, course), which depends only on their names.

        Her name picks a SplitMix64 sequence, and the course's name the position to read it at.
        """

        def keys(kind: str, names: Sequence[str]) -> NDArray[np.uint64]:
            tickets = (self.ticket(f"{purpose}:{kind}:{name}") for name in names)
            return np.array([int(ticket[:16], 16) for ticket in tickets], np.uint64)

        states, positions = keys("student", self.students), keys("course", self.courses)
        return _split_mix(states[student], positions[course])


def _split_mix(
    state: np.uint64 | NDArray[np.uint64], position: NDArray[np.uint64]
) -> NDArray[np.float64]:
    """SplitMix64's numbers at these positions, in [0, 1). The constants define that generator."""
    bits = state + position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    # A float has room for the top 53 of the 64 bits.
    return np.asarray((bits >> np.uint64(11)) * 2.0**-53, dtype=np.float64)

"""Random streams named by purpose, so that one use of randomness never shifts another."""

import hashlib
from dataclasses import dataclass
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


def _split_mix(state: np.uint64, position: NDArray[np.uint64]) -> NDArray[np.float64]:
    """SplitMix64's numbers at these positions, in [0, 1). The constants define that generator."""
    bits = state + position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    # A float has room for the top 53 of the 64 bits.
    return np.asarray((bits >> np.uint64(11)) * 2.0**-53, dtype=np.float64)

"""Deals each node its private seed and its pairwise keys, as an operator would before a run."""

from meshmend.emulator.seeds import derive_bytes
from meshmend.nodes.config import Secrets


def secrets_of(vertex: str, seed: int) -> Secrets:
    def key_with(other: str) -> bytes:
        return derive_bytes(seed, "key", *sorted((vertex, other)))

    return Secrets(derive_bytes(seed, "private", vertex), key_with)

"""Every random choice has its own seed, so that changing one part of a scenario leaves the rest."""

import hashlib

from meshmend.nodes.config import Secrets


def derive_bytes(seed: int, *purpose: str | int) -> bytes:
    return hashlib.sha256(ascii((seed, *purpose)).encode()).digest()


def derive_seed(seed: int, *purpose: str | int) -> int:
    """Below 2^53, so that it survives TOML, JSON and spreadsheets' floating point."""
    return int.from_bytes(derive_bytes(seed, *purpose)[:6])


def secrets_of(vertex: str, seed: int) -> Secrets:
    """A node's private seed and pairwise keys, as an operator would deal them before a run."""

    def key_with(other: str) -> bytes:
        return derive_bytes(seed, "key", *sorted((vertex, other)))

    return Secrets(derive_bytes(seed, "private", vertex), key_with)


def noise_seed(seed: int, source: str, target: str) -> int:
    return derive_seed(seed, "noise", source, target)

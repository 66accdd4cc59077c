"""Every random choice has its own seed, so that changing one part of a scenario leaves the rest."""

import hashlib


def derive_bytes(seed: int, *purpose: str | int) -> bytes:
    return hashlib.sha256(ascii((seed, *purpose)).encode()).digest()


def derive_seed(seed: int, *purpose: str | int) -> int:
    """Below 2^53, so that it survives TOML, JSON and spreadsheets' floating point."""
    return int.from_bytes(derive_bytes(seed, *purpose)[:6])

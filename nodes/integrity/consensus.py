"""Decodes fingerprints. They are linear, so true ones form a codeword of the storage code."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode


def agreed_message(
    code: LinearCode, answers: Mapping[int, Bytes], holders: Sequence[str], liars: int
) -> Bytes | None:
    """The message whose witnesses would still decode without any `liars` of their vertices.

    Then the honest ones among them decode, so it is the true one. If any k nodes decode, each on a
    vertex of its own, that takes k + `liars` witnesses.
    """
    witnesses = _by_vertex(answers, holders)
    firsts = (witnesses[:count] for count in range(liars + 1, len(witnesses) + 1))
    enough = next((first for first in firsts if _withstand(code, first, liars)), None)
    if enough is None:
        return None
    for chosen in combinations(enough, len(enough) - liars):  # one such choice is all honest
        nodes = [node for own in chosen for node in own]
        system = np.block([[code.generators[node], answers[node]] for node in nodes])
        reduced, pivots = row_reduce(system, code.M)
        if len(pivots) == code.M:
            message = reduced[: code.M, code.M :]
            agreeing = answers.keys() - dissenters(code, answers, message)
            if _withstand(code, _by_vertex(agreeing, holders), liars):
                return message
    return None


def dissenters(code: LinearCode, answers: Mapping[int, Bytes], message: Bytes) -> list[int]:
    return [
        node
        for node, answer in answers.items()
        if not np.array_equal(matmul(code.generators[node], message), answer)
    ]


def _by_vertex(nodes: Iterable[int], holders: Sequence[str]) -> list[list[int]]:
    found = defaultdict(list)
    for node in nodes:
        found[holders[node]].append(node)
    return list(found.values())


def _withstand(code: LinearCode, witnesses: Sequence[Sequence[int]], liars: int) -> bool:
    if len(witnesses) <= liars:
        return False
    honest = combinations(witnesses, len(witnesses) - liars)
    if code.any_k_decode and sum(sorted(map(len, witnesses))[:-liars]) >= code.k:
        return True
    return all(code.decodes(node for own in chosen for node in own) for chosen in honest)

"""Decodes fingerprints. They are linear, so true ones form a codeword of the storage code."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode


def agreed_message(code: LinearCode, answers: Mapping[int, Bytes], liars: int) -> Bytes | None:
    """The message that k + `liars` of the coordinates' answers agree with, if there is one.

    At least k of those are honest, and k nodes fix the message, so it is the true one.
    """
    quorum = code.k + liars
    if len(answers) < quorum:
        return None
    # Any `quorum` answers hold k honest ones.
    for chosen in combinations(list(answers)[:quorum], code.k):
        system = np.block([[code.generators[node], answers[node]] for node in chosen])
        reduced, pivots = row_reduce(system, code.M)
        message = reduced[: code.M, code.M :]
        if (
            len(pivots) == code.M
            and len(answers) - len(dissenters(code, answers, message)) >= quorum
        ):
            return message
    return None


def dissenters(code: LinearCode, answers: Mapping[int, Bytes], message: Bytes) -> list[int]:
    return [
        node
        for node, answer in answers.items()
        if not np.array_equal(matmul(code.generators[node], message), answer)
    ]

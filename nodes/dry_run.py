"""A plan's steps worked through in one place, to know what each edge should carry."""

from collections.abc import Callable, Sequence

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.planning.plan import Step


def step_outputs(steps: Sequence[Step], stored: Callable[[str], Bytes]) -> list[Bytes]:
    """Each step's output, given what each vertex stores."""
    outputs: dict[int, Bytes] = {}
    for index, step in reversed(list(enumerate(steps))):
        blocks = [outputs[child] for child in step.children]
        if step.local is not None:
            blocks.append(matmul(step.local, stored(step.vertex)))
        stacked = np.concatenate(blocks)
        outputs[index] = stacked if step.combine is None else matmul(step.combine, stacked)
    return [outputs[index] for index in range(len(steps))]

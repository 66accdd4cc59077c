"""Lays shares on a tree: which vertex combines what, and so what each edge carries.

A stream is described by its `meaning`: the matrix that takes its symbols to their contribution
to the wanted rows. A squeeze rewrites a meaning as `shorter @ combine`; the vertex then sends
`combine @ input`, whose meaning is `shorter`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linalg import factor
from meshmend.nodes.planning.plan import Step
from meshmend.nodes.planning.shares import Share, Shares
from meshmend.nodes.planning.tree import Tree, children_of

Squeeze = Callable[[Bytes], tuple[Bytes, Bytes]]

squeeze_to_rank: Squeeze = factor


def squeeze_to_sums(part_heights: Sequence[int]) -> Squeeze:
    """The paper's intermediate processing: send the partial sum once that is shorter.

    `part_heights` counts the wanted rows of each part of a stack; each part decides by itself.
    """
    part_of_row = np.repeat(np.arange(len(part_heights)), part_heights)

    def squeeze(meaning: Bytes) -> tuple[Bytes, Bytes]:
        # A symbol that means nothing for the wanted rows counts with the first row's part.
        part_of_symbol = part_of_row[np.argmax(meaning != 0, axis=0)]
        summed = np.bincount(part_of_symbol, minlength=len(part_heights)) > part_heights
        rows, passed = summed[part_of_row], ~summed[part_of_symbol]
        as_sums = np.eye(len(meaning), dtype=np.uint8)[:, rows]
        as_they_are = np.eye(meaning.shape[1], dtype=np.uint8)[passed]
        return (
            np.concatenate([as_sums, meaning[:, passed]], axis=1),
            np.concatenate([meaning[rows], as_they_are]),
        )

    return squeeze


@dataclass(frozen=True, slots=True)
class _Stream:
    meaning: Bytes
    local: Bytes | None
    combine: Bytes | None
    squeezed: bool  # squeezing it again would gain nothing


def lay_steps(
    tree: Tree, shares: Shares, squeeze: Squeeze | None, combines: Callable[[str], bool]
) -> tuple[Step, ...]:
    """The steps that bring the shares to the root. Branches with nothing to send are left out."""
    children = children_of(tree)
    streams: dict[int, _Stream] = {}
    for index in reversed(range(len(tree))):
        branch = tree[index]
        children[index] = [child for child in children[index] if child in streams]
        inputs = [streams[child].meaning for child in children[index]]
        share = shares.get(branch.vertex) if branch.helps or index == 0 else None
        share = _squeezed(share, squeeze) if share else None
        local = None
        if share and len(share.send):
            inputs.append(share.meaning)
            local = share.send
        if not inputs:
            continue
        meaning = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=1)
        squeezed = len(inputs) == 1 and all(streams[child].squeezed for child in children[index])
        combine = meaning if index == 0 else None
        if index and squeeze and not squeezed and combines(branch.vertex):
            shorter, shortening = squeeze(meaning)
            squeezed = True
            if shorter.shape[1] < meaning.shape[1]:
                meaning, combine = shorter, shortening
        streams[index] = _Stream(meaning, local, combine, squeezed)

    position = {index: place for place, index in enumerate(sorted(streams))}
    return tuple(
        Step(
            vertex=tree[index].vertex,
            parent=position.get(tree[index].parent, -1),
            children=tuple(position[child] for child in children[index]),
            rows=streams[index].meaning.shape[1 if index else 0],
            local=streams[index].local,
            combine=streams[index].combine,
        )
        for index in position
    )


def _squeezed(share: Share, squeeze: Squeeze | None) -> Share:
    """The share with its own slack removed, so that the helper reads no more than it must."""
    if squeeze is None or not len(share.send):
        return share
    shorter, combine = squeeze(share.meaning)
    if shorter.shape[1] == share.meaning.shape[1]:
        return share
    return Share(matmul(combine, share.send), shorter)

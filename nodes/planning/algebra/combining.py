"""Lays contributions on a tree: which vertex combines what, and so what each edge carries.

A stream is described by its `weights`: the matrix that takes its symbols to their contribution
to the wanted rows. A compression rewrites them as `shorter @ combine`; the vertex then sends
`combine @ input`, whose weights are `shorter`.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from msgspec import Struct

from meshmend.codes.algebra.linalg import factor
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.planning.algebra.contributions import Contribution, rows_within
from meshmend.nodes.planning.plan import Combining, Offer, Recipe, Step
from meshmend.nodes.planning.task import Rebuild
from meshmend.nodes.planning.tree import Tree, children_of

Compression = Callable[[Bytes], tuple[Bytes, Bytes]]

compress_to_rank: Compression = factor


def compress_to_sums(part_heights: Sequence[int]) -> Compression:
    """The paper's intermediate processing: send the partial sum once that is shorter.

    `part_heights` counts the wanted rows of each part of a stack; each part decides by itself.
    """
    part_of_row = np.repeat(np.arange(len(part_heights)), part_heights)

    def compress(weights: Bytes) -> tuple[Bytes, Bytes]:
        # A symbol that means nothing for the wanted rows counts with the first row's part.
        part_of_symbol = part_of_row[np.argmax(weights != 0, axis=0)]
        summed = np.bincount(part_of_symbol, minlength=len(part_heights)) > part_heights
        rows, passed = summed[part_of_row], ~summed[part_of_symbol]
        as_sums = np.eye(len(weights), dtype=np.uint8)[:, rows]
        as_they_are = np.eye(weights.shape[1], dtype=np.uint8)[passed]
        return (
            np.concatenate([as_sums, weights[:, passed]], axis=1),
            np.concatenate([weights[rows], as_they_are]),
        )

    return compress


def compression(code: LinearCode, recipe: Recipe) -> Compression | None:
    if recipe.combining is not Combining.SUMS:
        return compress_to_rank if recipe.combining is Combining.RANK else None
    if recipe.offer is Offer.REGENERATING and isinstance(recipe.goal, Rebuild):
        return compress_to_sums([len(rows_within(part, recipe.goal.rows)) for part in code.parts])
    return compress_to_sums([recipe.goal.height(code)])


class _Stream(Struct, frozen=True):
    weights: Bytes
    local: Contribution | None
    combine: Bytes | None
    compressed: bool  # compressing it again would gain nothing


def lay_steps(
    tree: Tree,
    contributions: Mapping[int, Contribution],
    compress: Compression | None,
    combines: Callable[[str], bool],
) -> tuple[Step, ...]:
    """The steps that bring the contributions to the root, without branches that send nothing.

    Each contribution is under the position of the branch at which it joins.
    """
    children = children_of(tree)
    streams: dict[int, _Stream] = {}
    for index in reversed(range(len(tree))):
        branch = tree[index]
        children[index] = [child for child in children[index] if child in streams]
        inputs = [streams[child].weights for child in children[index]]
        contribution = contributions.get(index)
        contribution = _compressed(contribution, compress) if contribution else None
        local = None
        if contribution and len(contribution.send):
            inputs.append(contribution.weights)
            local = contribution
        if not inputs:
            continue
        weights = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=1)
        compressed = len(inputs) == 1 and all(
            streams[child].compressed for child in children[index]
        )
        combine = weights if index == 0 else None
        if index and compress and not compressed and combines(branch.vertex):
            shorter, shortening = compress(weights)
            compressed = True
            if shorter.shape[1] < weights.shape[1]:
                weights, combine = shorter, shortening
        streams[index] = _Stream(weights, local, combine, compressed)

    position = {index: place for place, index in enumerate(sorted(streams))}
    return tuple(
        Step(
            vertex=tree[index].vertex,
            parent=position.get(tree[index].parent, -1),
            children=tuple(position[child] for child in children[index]),
            rows=streams[index].weights.shape[1 if index else 0],
            local=None if (own := streams[index].local) is None else own.send,
            combine=streams[index].combine,
            nodes=() if own is None else own.nodes,
        )
        for index in position
    )


def _compressed(contribution: Contribution, compress: Compression | None) -> Contribution:
    """Without its own slack, so that the helper reads no more than it must."""
    if compress is None or not len(contribution.send):
        return contribution
    shorter, combine = compress(contribution.weights)
    if shorter.shape[1] == contribution.weights.shape[1]:
        return contribution
    return Contribution(matmul(combine, contribution.send), shorter, contribution.nodes)

"""Which losses of a code's nodes are fatal, by rank, with nodes of one class taken as alike."""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, combinations, product
from math import comb, prod

from meshmend.emulator.placement.survival import Losses, local_groups, node_set
from meshmend.errors import TooLargeError

_RANKS = 60_000  # for all states together
_MOST_STATES = 20_000
_FEWEST_SETS = 16
_SETS_OF_A_SYMMETRIC_CODE = 2


class Patterns:
    """A state counts the lost nodes of each class, as the digits of one number.

    So the state of two sets with no node in common is the sum of their states.
    """

    def __init__(self, losses: Losses, classes: Sequence[Sequence[int]]) -> None:
        self._losses, self._classes = losses, classes
        self._shares: dict[int, float] = {}
        self._random = random.Random(0)
        self.units = [0] * losses.code.n  # the state of each node
        self.size = 1  # above every state
        by_count = [1] + [0] * losses.most
        for nodes in classes:
            for node in nodes:
                self.units[node] = self.size
            self.size *= len(nodes) + 1
            by_count = [sum(by_count[max(0, i - len(nodes)) : i + 1]) for i in range(len(by_count))]
        self.states = sum(by_count)  # that may be survived
        self.mixed = False  # some state has both fatal sets and others
        self.sampled = False

    @classmethod
    def by_group(cls, losses: Losses) -> "Patterns":
        """A class for each local group, and one for the other nodes."""
        groups = [] if losses.code.any_k_decode else local_groups(losses.code)
        others = sorted({*range(losses.code.n)}.difference(*groups))
        patterns = cls(losses, [*groups, others])
        if patterns.states > _MOST_STATES:
            raise TooLargeError(
                f"code: its {len(groups)} local groups can lose nodes in {patterns.states:,} ways, "
                f"and durability can count {_MOST_STATES:,}; use fewer groups or fewer parities"
            )
        return patterns

    @classmethod
    def by_node(cls, losses: Losses) -> "Patterns":
        return cls(losses, [[node] for node in range(losses.code.n)])

    @property
    def fewest_fatal(self) -> int:
        """Of the states that were asked about, the fewest nodes in one with a fatal set."""
        fatal = (sum(self._counts(state)) for state, share in self._shares.items() if share)
        return min(fatal, default=self._losses.most + 1)

    def fatal_share(self, state: int) -> float:
        """Of the sets of nodes that are in this state."""
        if state not in self._shares:
            counts, losses = self._counts(state), self._losses
            share = float(sum(counts) > losses.most)
            if losses.always < sum(counts) <= losses.most:
                fatal = [not losses.survivable(lost) for lost in self._sets(counts)]
                share = sum(fatal) / len(fatal)
                self.mixed |= 0 < share < 1
            self._shares[state] = share
        return self._shares[state]

    def _counts(self, state: int) -> list[int]:
        counts = []
        for nodes in self._classes:
            state, count = divmod(state, len(nodes) + 1)
            counts.append(count)
        return counts

    def _sets(self, counts: list[int]) -> Iterator[int]:
        """All of them, or a seeded sample."""
        code, parts = self._losses.code, list(zip(self._classes, counts, strict=True))
        symmetric = code.regenerating and all(p.code.family != "custom" for p in code.parts)
        most = _SETS_OF_A_SYMMETRIC_CODE if symmetric else max(_FEWEST_SETS, _RANKS // self.states)
        if prod(comb(len(nodes), count) for nodes, count in parts) <= most:
            for chosen in product(*(combinations(*part) for part in parts)):
                yield node_set(chain(*chosen))
            return
        self.sampled |= not symmetric
        for _ in range(most):
            yield node_set(chain(*(self._random.sample(*part) for part in parts)))

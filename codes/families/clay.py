"""Clay codes (Vajha and others): coupled-layer MSR codes, in the layout of Ceph's plugin.

With q = d-k+1, the nodes and nu virtual nodes that store zero fill t groups of q slots; slot (x, y)
is number x + q*y. A slot stores one symbol c per layer, and a layer is a word z of t digits below
q. The symbol of (x, y) in layer z is coupled with that of (z[y], y) in the layer that has x for
z[y], or with none if z[y] = x. In each layer the uncoupled symbols w = c + gamma * (its partner's
c) form a Reed-Solomon word.

Sizes, repair layers and compulsory helpers are Ceph's; the parity bytes are not.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require, require_points
from meshmend.codes.families.evaluation import points


def sizes(n: int, k: int, d: int, field: Field) -> Sizes:
    require(k < d < n, f"k+1 <= d <= n-1, here {k + 1} <= d <= {n - 1}")
    q = d - k + 1
    t = -(-n // q)
    require_points(q * t, "(d-k+1)*ceil(n/(d-k+1))", field)
    return Sizes(d=d, l=q**t, beta=q ** (t - 1), M=k * q**t)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(d,) for d in range(k + 1, n)]


def compulsory_helpers(shape: Shape, failed: int) -> frozenset[int]:
    """The other real nodes of the failed node's group: they hold its symbols' partners."""
    groups = [slot // (shape.d - shape.k + 1) for slot in _slots(shape)]
    return frozenset(node for node in range(shape.n) if groups[node] == groups[failed]) - {failed}


def rows_read(shape: Shape) -> int:
    """A helper sends stored rows as they are."""
    return shape.beta


def _slots(shape: Shape) -> list[int]:
    virtual = -shape.n % (shape.d - shape.k + 1)
    return [node if node < shape.k else node + virtual for node in range(shape.n)]


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.q = shape.d - shape.k + 1
        self.nu = -shape.n % self.q
        self.t = (shape.n + self.nu) // self.q
        self.slots = _slots(shape)
        self.layers = np.array(list(itertools.product(range(self.q), repeat=self.t)))
        self.gamma = 3 if field.integers(-1) == 2 else 2  # neither 0 nor a square root of 1

    def generators(self) -> Matrix:
        """Nodes 0..k-1 hold the message; the parity slots are filled a few layers at a time.

        A layer's score is its number of uncoupled parity symbols. A known symbol's partner is
        known or in a layer of lower score, so going by score always gives the known slots' w.
        """
        field, shape = self.field, self.shape
        known = shape.k + self.nu
        c = field.zeros(shape.n + self.nu, shape.l, shape.M)
        c[: shape.k] = field.identity(shape.M).reshape(shape.k, shape.l, shape.M)
        checks = field.powers(points(len(c), field), shape.n - shape.k).T
        extend = field.negate(
            field.matmul(linalg.inverse(checks[:, known:], field), checks[:, :known])
        )
        partner_slot, partner_layer = self._partners()
        coupled = partner_slot != np.arange(len(c))[:, None]
        scores = (~coupled[known:]).sum(axis=0)
        for score in np.unique(scores):
            layers = np.flatnonzero(scores == score)
            partners = partner_slot[:, layers], partner_layer[:, layers]
            # Parity symbols of this score are still 0 here, so this is the known share of w.
            share = field.scale(self.gamma, c[partners] * coupled[:, layers, None])
            w_known = field.add(c[:known, layers], share[:known])
            w_parity = field.matmul(extend, w_known.reshape(known, -1))
            c[known:, layers] = field.subtract(w_parity.reshape(share[known:].shape), share[known:])
            slots, places = np.nonzero((coupled & (partner_slot >= known))[known:, layers])
            both_parity = slots + known, layers[places]
            partners = partner_slot[both_parity], partner_layer[both_parity]
            c[both_parity] = self._uncouple(c[both_parity], c[partners])
        return field.array(c[self.slots])

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        y, x = divmod(self.slots[failed], self.q)
        return self.field.identity(self.shape.l)[np.flatnonzero(self.layers[:, y] == x)]

    def compulsory_helpers(self, failed: int) -> frozenset[int]:
        return compulsory_helpers(self.shape, failed)

    def rows_read(self, failed: int) -> int:
        return rows_read(self.shape)

    def _partners(self) -> tuple[Matrix, Matrix]:
        """The partner's slot and layer, by slot and layer. An uncoupled symbol is its own."""
        y, x = np.divmod(np.arange(self.q * self.t)[:, None], self.q)
        digit = self.layers.T[y[:, 0]]
        weight = self.q ** (self.t - 1 - y)
        return digit + self.q * y, np.arange(self.shape.l) + (x - digit) * weight

    def _uncouple(self, w: Matrix, w_partner: Matrix) -> Matrix:
        """c, from w = c + gamma c' and w' = c' + gamma c."""
        field = self.field
        determinant = field.subtract(1, field.multiply(self.gamma, self.gamma))
        difference = field.subtract(w, field.scale(self.gamma, w_partner))
        return field.scale(field.reciprocal(determinant), difference)

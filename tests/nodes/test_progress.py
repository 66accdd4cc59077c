"""Which columns a root has, and their bytes."""

import numpy as np

from meshmend.nodes.context import Gift
from meshmend.nodes.link.frames import Address
from meshmend.nodes.root.progress import Progress


def test_a_follower_keeps_the_new_columns_of_a_slice_that_overlaps_earlier_ones():
    node = np.arange(20, dtype=np.uint8).reshape(2, 10)
    progress = Progress(2, (0, 10), None, real_bytes=True)
    for epoch, start, stop in [(0, 0, 3), (0, 5, 6), (1, 0, 2), (1, 2, 8), (1, 8, 10)]:
        address = Address(0, 0, epoch, 1)
        progress.accept_gift(Gift(address=address, columns=(start, stop), rows=node[:, start:stop]))
    assert progress.is_full
    assert np.array_equal(progress.data, node)
    assert [(given.epoch, given.columns) for given in progress.gifts()] == [(0, 4), (1, 6)]

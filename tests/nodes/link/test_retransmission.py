"""Two ends of a noisy link, wired back to back."""

from collections import deque
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from meshmend.nodes.link.frames import Address, Kind, control_frame
from meshmend.nodes.link.packets import Protection
from meshmend.nodes.link.retransmission import LinkBrokenError, ReliableLink, Send


class Link:
    def __init__(self, retries, spoils):
        self.outboxes = [], []
        protection = Protection(0, True, retries, Fraction(0), None)
        self.ends = [ReliableLink("other", protection, outbox.append) for outbox in self.outboxes]
        self.spoils = spoils
        self.heard, self.breaks, self.data_sent = ([], []), [0, 0], 0

    def say(self, end, number):
        self.ends[end].send(control_frame(Kind.ANSWER, Address(0, 0, 0, 0), bytes([number])))

    def settle(self):
        while any(self.outboxes):
            for end, outbox in enumerate(self.outboxes):
                actions = deque(outbox)
                outbox.clear()
                for action in actions:
                    self._carry(action, 1 - end)

    def _carry(self, action, receiver):
        data = b""
        if type(action) is Send:
            self.data_sent += action.frame.kind is Kind.ANSWER
            packet = np.concatenate([part.rows.ravel() for part in action.packet])
            # The last byte of a request is in its header.
            packet[-1] ^= self.spoils(action.frame)
            data = packet.tobytes()
        try:
            self.heard[receiver].extend(
                int(frame.body[0, 0]) for frame in self.ends[receiver].receive(data)
            )
        except LinkBrokenError:
            self.breaks[receiver] += 1


@pytest.mark.parametrize("seed", range(5))
def test_frames_arrive_once_and_in_order_though_requests_are_damaged_too(seed):
    random = Random(seed)
    link = Link(retries=50, spoils=lambda _frame: random.random() < 0.3)
    for number in range(60):
        link.say(number % 2, number)
    link.settle()
    assert link.heard == (list(range(1, 60, 2)), list(range(0, 60, 2)))
    assert link.data_sent > 60
    assert link.breaks == [0, 0]


def test_a_frame_is_repeated_a_bounded_number_of_times_and_the_link_starts_afresh():
    link = Link(retries=3, spoils=lambda frame: frame.kind is Kind.ANSWER and frame.body[0, 0] == 1)
    link.say(0, 1)
    link.settle()
    assert (link.data_sent, link.breaks, link.heard) == (4, [1, 1], ([], []))
    link.say(0, 2)
    link.settle()
    assert link.heard == ([], [2])


def test_a_link_on_which_nothing_is_readable_breaks_too():
    link = Link(retries=3, spoils=lambda _frame: True)
    link.say(0, 1)
    link.settle()
    assert link.breaks == [1, 1]


@pytest.mark.parametrize("unreadable", [0.6, 0.9])
def test_requests_for_requests_do_not_pile_up_without_end(unreadable):
    random, carried = Random(1), []

    def spoils(frame):
        carried.append(frame)
        assert len(carried) < 2000
        return frame.kind is Kind.ANSWER or random.random() < unreadable

    link = Link(retries=8, spoils=spoils)
    link.say(0, 1)
    link.settle()
    assert link.breaks == [1, 1]

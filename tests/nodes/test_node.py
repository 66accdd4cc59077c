"""One node, driven by hand: no clock, no socket and no other node."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from meshmend.emulator.common.seeds import secrets_of
from meshmend.emulator.hardware.disks import Contents, MemoryDisks
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.nodes import orders
from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import BytesArrived, FrameArrived, PortDown
from meshmend.nodes.link import packets
from meshmend.nodes.link.frames import (
    Address,
    Frame,
    FrameError,
    Kind,
    control_frame,
    pack_frame,
    unpack_frame,
)
from meshmend.nodes.link.packets import Protection, seal
from meshmend.nodes.link.retransmission import Send
from meshmend.nodes.node import Node
from meshmend.nodes.orders import Transfer, order_transfer, read_trouble
from meshmend.nodes.planning.plan import Plan, Step
from meshmend.nodes.steps import transfer
from meshmend.nodes.steps.table import StepTable
from meshmend.nodes.stripe import Loss
from tests.running import in_order

COLUMNS = 300
STORED, FROM_CHILD = np.random.default_rng(1).integers(0, 256, (2, 1, 3 * COLUMNS), np.uint8)
CONFIG = prepare(read_source(in_order("path:3", {"family": "rs", "n": 3, "k": 2}))).config


def relay(protection=None):
    """Vertex 1 of the path 0 - 1 - 2."""
    config = replace(CONFIG, protection=protection or {})
    disk = MemoryDisks("1", config, lambda *_: None, lambda _: Contents(Loss(), STORED))
    context = NodeContext("1", config, disk, secrets_of("1", 1))
    return Node(context, StepTable(context))


def plan(epoch):
    """Add your row to vertex 2's, in three slices."""
    one, both = np.ones((1, 1), np.uint8), np.ones((1, 2), np.uint8)
    steps = (
        Step("0", -1, (1,), 1),
        Step("1", 0, (2,), 1, one, both, (1,)),
        Step("2", 1, (), 1, one, None, (2,)),
    )
    whole = Plan(steps, ("1", "2"), (1, 2), "planner", "steps")
    work = Transfer([(0, 3 * COLUMNS)], COLUMNS, None)
    order, body = order_transfer(whole, work, 0, CONFIG.network, CONFIG.code, bool)
    _root, (body,) = order.open(order.duties[0], body)
    return control_frame(Kind.PLAN, Address(0, 0, epoch, 1), body.tobytes())


def childs_slice(epoch, index):
    body = FROM_CHILD[:, index * COLUMNS : (index + 1) * COLUMNS]
    return Frame(Kind.DATA, Address(0, 0, epoch, 2), index, 1, COLUMNS, body)


def sent(node, port, frame):
    return [(action.port, action.frame) for action in node.handle(FrameArrived(port, frame))]


@pytest.fixture
def narrow_window(monkeypatch):
    monkeypatch.setattr(orders, "credit_window", lambda *_: 1)


@pytest.mark.usefixtures("narrow_window")
def test_a_slice_waits_for_credit_and_leaves_combined():
    node = relay()
    assert [(port, frame.kind) for port, frame in sent(node, "0", plan(0))] == [("2", Kind.PLAN)]
    assert len(sent(node, "2", childs_slice(0, 0))) == 1
    assert sent(node, "2", childs_slice(0, 1)) == sent(node, "2", childs_slice(0, 2)) == []
    ((port, frame),) = sent(node, "0", Frame(Kind.CREDIT, Address(0, 0, 0, 1), 1))
    assert port == "0"
    assert np.array_equal(frame.body, (STORED ^ FROM_CHILD)[:, COLUMNS : 2 * COLUMNS])


def test_a_slice_from_an_abandoned_plan_is_never_combined():
    node = relay()
    sent(node, "0", plan(0))
    ((port, frame),) = sent(node, "0", Frame(Kind.ABORT, Address(0, 0, 0, 1)))
    assert (port, frame.kind, node.idle) == ("2", Kind.ABORT, True)
    sent(node, "0", plan(1))
    assert sent(node, "2", childs_slice(0, 0)) == []
    assert len(sent(node, "2", childs_slice(1, 0))) == 1


def test_a_lost_child_is_reported_as_a_link():
    node = relay()
    sent(node, "0", plan(0))
    (report,) = node.handle(PortDown("2"))
    assert (report.port, read_trouble(report.frame).links, node.idle) == ("0", (("1", "2"),), True)


@pytest.mark.usefixtures("narrow_window")
def test_a_child_that_has_sent_everything_is_not_missed():
    node = relay()
    sent(node, "0", plan(0))
    for index in range(3):
        sent(node, "2", childs_slice(0, index))
    assert node.handle(PortDown("2")) == []
    assert len(sent(node, "0", Frame(Kind.CREDIT, Address(0, 0, 0, 1), 2))) == 2


@pytest.mark.parametrize(("parity_below", "encoded"), [(8, [STORED]), (16, [STORED ^ FROM_CHILD])])
def test_combining_codewords_gives_the_bytes_of_encoding_again(monkeypatch, parity_below, encoded):
    above, below = (Protection(parity, True, 8, Fraction(0), None) for parity in (8, parity_below))
    node = relay({("1", "0"): above, ("1", "2"): below})

    def wire(frame, protection):
        return np.concatenate([part.rows.ravel() for part in seal(frame, 0, 0, protection)])

    node.handle(BytesArrived("0", wire(plan(0), above).tobytes()))
    damaged = wire(childs_slice(0, 0), below)
    damaged[[-1, -3, -200]] ^= 0x55  # parity and data
    rows_encoded, encode = [], packets.encode
    for module in (transfer, packets):
        monkeypatch.setattr(
            module, "encode", lambda rows, layout: rows_encoded.append(rows) or encode(rows, layout)
        )
    (send,) = (a for a in node.handle(BytesArrived("2", damaged.tobytes())) if type(a) is Send)

    afresh = encode((STORED ^ FROM_CHILD)[:, :COLUMNS], above.layout(COLUMNS))
    assert np.array_equal(send.packet.body.rows, afresh)
    assert [rows.tolist() for rows in rows_encoded if rows.shape[1] == COLUMNS] == [
        rows[:, :COLUMNS].tolist() for rows in encoded
    ]


def test_a_frame_survives_its_bytes_and_no_change_to_its_body_does():
    data = pack_frame(childs_slice(7, 2))
    frame = unpack_frame(data)
    assert (frame.address, frame.index) == (Address(0, 0, 7, 2), 2)
    assert np.array_equal(frame.body, FROM_CHILD[:, 2 * COLUMNS :])
    for spoiled in (data[:-1], data[:10], data[:-1] + bytes([data[-1] ^ 1]), b"\xff" + data[1:]):
        with pytest.raises(FrameError):
            unpack_frame(spoiled)

"""Signed answers to the root's question.

Each node signs its own fingerprints together with its children's signed answers. So a relay
cannot change an answer unnoticed, and the root sees on which link a spoiled one came in.
"""

import hmac

import msgspec

from meshmend.nodes.link.frames import Address
from meshmend.nodes.orders import Question

_SIGNATURE_BYTES = 16


class Answer(msgspec.Struct, array_like=True):
    children: list[bytes]
    stored: bytes | None  # l rows of each node, each with a fingerprint for each range of columns
    received: list[bytes]
    sent: bytes | None
    nodes: tuple[int, ...] = ()  # those of `stored`


def sign_answer(answer: Answer, key: bytes, address: Address, question: Question) -> bytes:
    content = msgspec.msgpack.encode(answer)
    return _signature(key, address, question, content) + content


def open_answer(data: bytes, key: bytes, address: Address, question: Question) -> Answer | None:
    """The answer, if the owner of the key gave it to this very question."""
    signature, content = data[:_SIGNATURE_BYTES], data[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _signature(key, address, question, content)):
        return None
    try:
        return msgspec.msgpack.decode(content, type=Answer)
    except msgspec.DecodeError:
        return None


def _signature(key: bytes, address: Address, question: Question, content: bytes) -> bytes:
    signed = msgspec.msgpack.encode((address, question, content))
    return hmac.digest(key, signed, "sha256")[:_SIGNATURE_BYTES]

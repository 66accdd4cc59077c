"""XML as a tree that knows its lines. Entities are refused, and nothing outside is ever read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from meshmend.emulator.topology.limits import check_marks, check_nesting
from meshmend.emulator.topology.listing import fault


@dataclass(slots=True)
class Element:
    tag: str  # without its namespace prefix
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, *path: str) -> list["Element"]:
        found = [self]
        for tag in path:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, *path: str) -> str:
        return next((element.text for element in self.find(*path)), "")

    def descendants(self) -> Iterator["Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def required(self, attribute: str) -> str:
        if not self.attributes.get(attribute, "").strip():
            raise fault(self.line, f"this <{self.tag}> has no {attribute}; add one")
        return self.attributes[attribute]


def parse_xml(text: str) -> Element:
    check_marks(text, vertex=r"<node\b", link=r"<(?:edge|link)\b")
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [Element("", {}, 0)]

    def start(name: str, attributes: dict[str, str]) -> None:
        check_nesting(len(stack))
        element = Element(name.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(*_details: object) -> None:
        message = "XML entities are not allowed; remove the DOCTYPE and write the values out"
        raise fault(parser.CurrentLineNumber + skipped, message)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _name: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        message = f"not valid XML ({expat.ErrorString(error.code)}); correct it"
        raise fault(error.lineno + skipped, message) from None
    return stack[0].children[0]

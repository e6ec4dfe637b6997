"""The YAML, JSON and XML that ROS and OpenCV write. Their keys vary, and keys that we do not need are ignored."""

import re
from xml.etree import ElementTree

from pilotage.errors import InputError
from pilotage.io import yaml_tree
from pilotage.io.files import StrPath, read_text
from pilotage.io.yaml_tree import Mapping, Node, Scalar, Sequence

# OpenCV's `%YAML:1.0` is not valid YAML, nor are its comments valid JSON.
_NOT_STANDARD = re.compile(r"^(%YAML|[ \t]*//).*$", re.MULTILINE)
_DOCUMENT_BREAK = re.compile(r"^---[ \t]*$", re.MULTILINE)
_CONTENT = re.compile(r"^[ \t]*[^#\s]", re.MULTILINE)


class Fields:
    """Named values, looked up in any letter case. A bad one raises ValueError."""

    def __init__(self, node: Node) -> None:
        if not isinstance(node, Mapping):
            raise ValueError("expected fields of the form 'name: value'")
        self._nodes: dict[str, Node] = {}
        for key, value in node.pairs:
            if isinstance(key, Scalar) and self._nodes.setdefault(key.text.strip().lower(), value) is not value:
                raise ValueError(f"'{key.text}' is given twice")

    def find(self, *names: str) -> str | None:
        """The first of these names that is present."""
        return next((name for name in names if name in self._nodes), None)

    def text(self, name: str) -> str:
        node = self._node(name)
        if not isinstance(node, Scalar):
            raise ValueError(f"{name}: expected a single value")
        return node.text.strip().strip('"')

    def whole_number(self, name: str) -> int:
        number = _number(self.text(name), name)
        if not number.is_integer():
            raise ValueError(f"{name}: expected a whole number, not {number:g}")
        return int(number)

    def numbers(self, name: str) -> list[float]:
        """A list, a list of rows or a matrix with `data`, flattened."""
        return _flatten(self._node(name), name)

    def _node(self, name: str) -> Node:
        if name not in self._nodes:
            raise ValueError(f"'{name}' is missing")
        return self._nodes[name]


def read_fields(path: StrPath) -> Fields:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        try:
            return Fields(_from_xml(ElementTree.fromstring(text.lstrip())))
        except (ElementTree.ParseError, RecursionError) as error:
            raise InputError(f"{path}: not valid XML: {error}") from None
    return Fields(yaml_tree.parse(_first_document(_NOT_STANDARD.sub("", text)), str(path)))


def _first_document(text: str) -> str:
    """A dumped ROS topic repeats its message."""
    content = _CONTENT.search(text)
    end = _DOCUMENT_BREAK.search(text, content.end()) if content else None
    return text[: end.start()] if end else text


def _from_xml(element: ElementTree.Element) -> Node:
    if len(element) == 0:
        return Scalar(element.text or "", None)
    if element[0].tag == "_":
        return Sequence([_from_xml(child) for child in element], None)
    return Mapping([(Scalar(child.tag, None), _from_xml(child)) for child in element], None)


def _flatten(node: Node, name: str) -> list[float]:
    if isinstance(node, Scalar):
        return [_number(word, name) for word in node.text.split()]
    if isinstance(node, Sequence):
        return [number for item in node.items for number in _flatten(item, name)]
    matrix = Fields(node)
    if not matrix.find("data"):
        raise ValueError(f"{name}: 'data' is missing")
    numbers = _flatten(matrix._node("data"), name)
    if matrix.find("rows") and matrix.find("cols"):
        rows, columns = matrix.whole_number("rows"), matrix.whole_number("cols")
        if rows * columns != len(numbers):
            raise ValueError(f"{name}: {rows} rows of {columns} need {rows * columns} numbers, not {len(numbers)}")
    return numbers


def _number(word: str, name: str) -> float:
    try:
        return float(re.sub(r"\.(?=nan|inf)", "", word.lower()).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ValueError(f"{name}: expected a number, not '{word[:40]}'") from None

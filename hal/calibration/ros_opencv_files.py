"""The YAML, JSON, XML and ost.txt that ROS, Kalibr and OpenCV write. Keys that we do not need are ignored."""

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
_OST_START = re.compile(r"^[ \t]*(\[image\]|camera matrix)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_OST_LABEL = re.compile(r"(width|height|camera[ _]matrix|distortion[ _]model|distortion|rectification|projection)\b:?")


class Fields:
    """Named values, looked up in any letter case. A bad one raises ValueError."""

    def __init__(self, node: Node, unreadable: dict[str, str] | None = None) -> None:
        """`unreadable` gives, by name, why a value could not be read. That matters only if it is asked for."""
        if not isinstance(node, Mapping):
            raise ValueError("expected fields of the form 'name: value'")
        self._unreadable = {name.lower(): why for name, why in (unreadable or {}).items()}
        self._nodes: dict[str, Node] = {}
        for key, value in node.pairs:
            if isinstance(key, Scalar) and self._nodes.setdefault(key.text.strip().lower(), value) is not value:
                raise ValueError(f"'{key.text}' is given twice")

    def find(self, *names: str) -> str | None:
        """The first of these names that is present."""
        return next((name for name in names if name in self._nodes or name in self._unreadable), None)

    def sections(self, pattern: str) -> dict[str, "Fields"]:
        """The groups of fields whose names match, in the file's order."""
        nodes = self._nodes.items()
        return {name: Fields(node) for name, node in nodes if isinstance(node, Mapping) and re.fullmatch(pattern, name)}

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
        if name in self._unreadable:
            raise ValueError(f"{name}: {self._unreadable[name]}")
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
    if start := _OST_START.search(text):
        return Fields(_from_ost(text[start.start() :]))
    return Fields(yaml_tree.parse(_first_document(_NOT_STANDARD.sub("", text)), str(path)))


def _first_document(text: str) -> str:
    """A dumped ROS topic repeats its message."""
    content = _CONTENT.search(text)
    end = _DOCUMENT_BREAK.search(text, content.end()) if content else None
    return text[: end.start()] if end else text


def _from_ost(text: str) -> Node:
    """Labels, each above its numbers. A stereo pair gives them all twice, and is returned as Kalibr would have it."""
    cameras: list[dict[str, list[str]]] = [{}]
    words: list[str] = []
    for written in text.lower().splitlines():
        line = " ".join(re.split("[#;]", written)[0].replace('"', "").split())
        if line.startswith("["):
            words = []
        elif label := _OST_LABEL.match(line):
            name = label[1].replace(" ", "_")
            if name in cameras[-1]:
                cameras.append({})
            words = cameras[-1][name] = [line[label.end() :]]
        else:
            words.append(line)

    def mapping(nodes: dict[str, Node]) -> Node:
        return Mapping([(Scalar(name, None), node) for name, node in nodes.items()], None)

    nodes = [mapping({name: Scalar(" ".join(words), None) for name, words in each.items()}) for each in cameras]
    return mapping({f"cam{index}": node for index, node in enumerate(nodes)})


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

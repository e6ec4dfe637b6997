"""YAML or JSON text as a tree of untyped nodes that remember their lines.

Scalars stay text, since only the field that receives one knows whether `007` is a name or a number.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

import yaml

from pilotage.errors import InputError

MAX_DEPTH = 32
MAX_NODES = 2_000_000

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')


@dataclass(slots=True)
class Scalar:
    text: str
    line: int | None
    quoted: bool = False


@dataclass(slots=True)
class Sequence:
    items: list["Node"]
    line: int | None


@dataclass(slots=True)
class Mapping:
    pairs: list[tuple["Node", "Node"]]
    line: int | None


Node = Scalar | Sequence | Mapping


def parse(text: str, source: str) -> Node:
    # Text pasted from a web page or a chat brings these with it.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    if text.lstrip().startswith("```"):
        raise InputError(f"{source} starts with a Markdown fence; remove the lines that begin with ```")
    if not text.lstrip().startswith("{"):
        return _parse_yaml(text, source)
    # Counted in the text, since the values would take gigabytes. Only a long count needs the strings left out.
    if _json_value_count(text) > MAX_NODES and _json_value_count(_JSON_STRING.sub("0", text)) > MAX_NODES:
        raise InputError(f"{source}: more than the limit of {MAX_NODES} values")
    # YAML almost contains JSON, but not its tabs or its escaped surrogate pairs.
    try:
        return _from_json(json.loads(text, object_pairs_hook=_json_object, parse_float=_bare, parse_int=_bare))
    except RecursionError:
        raise InputError(f"{source}: nested more than {MAX_DEPTH} levels deep") from None
    except json.JSONDecodeError as error:
        try:
            return _parse_yaml(text, source)
        except InputError:
            raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from None


def _json_value_count(text: str) -> int:
    """Every key and value but the outermost follows one of these signs."""
    return 1 + sum(map(text.count, "{[,:")) - text.count("[]") - text.count("{}")


def _bare(text: str) -> Scalar:
    return Scalar(text, None)


def _json_object(pairs: list[tuple[str, Any]]) -> Mapping:
    return Mapping([(_from_json(key), _from_json(value)) for key, value in pairs], None)


def _from_json(value: Any) -> Node:
    if isinstance(value, Scalar | Mapping):
        return value
    if isinstance(value, list):
        return Sequence([_from_json(item) for item in value], None)
    return Scalar(value, None, quoted=True) if isinstance(value, str) else _bare(json.dumps(value))


def _parse_yaml(text: str, source: str) -> Node:
    try:
        documents = _TreeBuilder(source).build(text)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        problem = f"{error.problem} {error.context or ''}".strip()
        if "".join(text.split("\n")[line : line + 1]).lstrip(" ").startswith("\t"):
            problem = "it is indented with a tab; use spaces"
        raise InputError(f"{source}, line {line + 1}: not valid YAML: {problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [node for node in documents if not (isinstance(node, Scalar) and not node.text)]
    if not documents:
        raise InputError(f"{source} is empty")
    if len(documents) > 1:
        raise InputError(f"{source}, line {documents[1].line}: a second YAML document starts here; keep only one")
    return documents[0]


class _TreeBuilder:
    """Works from parser events, so that depth and aliases are bounded before they cost anything."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._node_count = 0

    def build(self, text: str) -> list[Node]:
        self._events = iter(yaml.parse(text, Loader=_Parser))
        return [self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if depth > MAX_DEPTH:
            raise InputError(f"{self._source}, line {line}: nested more than {MAX_DEPTH} levels deep")
        if self._node_count >= MAX_NODES:
            raise InputError(f"{self._source}, line {line}: more than the limit of {MAX_NODES} values")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{self._source}, line {line}: *{event.anchor} is not defined above")
            node, size = self._anchors[event.anchor]
            self._node_count += size
            return node
        count_before = self._node_count
        self._node_count += 1
        if isinstance(event, yaml.ScalarEvent):
            node = Scalar(event.value, line, quoted=bool(event.style))
        else:
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            if isinstance(event, yaml.SequenceStartEvent):
                node = Sequence(children, line)
            else:
                node = Mapping(list(zip(children[::2], children[1::2], strict=True)), line)
        if event.anchor:
            self._anchors[event.anchor] = node, self._node_count - count_before
        return node

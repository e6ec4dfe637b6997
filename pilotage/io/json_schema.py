"""JSON Schemas that accept what the typed reader accepts, for editors."""

from collections.abc import Sequence
from typing import Any

import msgspec


def json_schema(kind: type[msgspec.Struct], tables: Sequence[str] = ()) -> dict[str, Any]:
    """`tables` are the lists that may be given as the name of a CSV file."""
    schema = _with_loose_text(msgspec.json.schema(kind))
    for definition in schema["$defs"].values():
        if "properties" in definition:
            definition["additionalProperties"] = False
    fields = schema["$defs"][kind.__name__]["properties"]
    for table in tables:
        fields[table] = {"anyOf": [fields[table], {"type": "string", "description": "a CSV or .xlsx file"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _with_loose_text(part: Any) -> Any:
    """An editor takes 007 for a number and no for false, where we read both as text."""
    if isinstance(part, list | tuple):
        return [_with_loose_text(item) for item in part]
    if not isinstance(part, dict):
        return part
    loose = {"type": ["string", "number", "boolean"]} if part.get("type") == "string" else {}
    return {key: _with_loose_text(value) for key, value in part.items()} | loose

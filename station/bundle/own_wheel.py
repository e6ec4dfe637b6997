"""A wheel of the Pilotage that is running, packed from its installed files.

That takes no checkout, build tool or network, and gives the robots exactly the station's code.
"""

import base64
import csv
import hashlib
import importlib.metadata
import importlib.util
import io
import re
import tomllib
import zipfile
from collections.abc import Iterator
from pathlib import Path

from pilotage.bundled import example_path
from pilotage.errors import InputError

PACKAGES = ("pilotage", "hal", "agent", "planner", "station", "sim", "cli")
EXAMPLES = example_path("")
DEPLOY = EXAMPLES.parent / "deploy"

_WHEEL = b"Wheel-Version: 1.0\nGenerator: pilotage\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def pack_own_wheel(folder: Path) -> Path:
    distribution = importlib.metadata.distribution("pilotage")
    info = f"pilotage-{distribution.version}.dist-info"
    places = {name: _package_folder(name) for name in PACKAGES}
    places |= {"pilotage/examples": EXAMPLES, "pilotage/deploy": DEPLOY}
    files = {f"{place}/{name}": path.read_bytes() for place, top in places.items() for name, path in files_under(top)}
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        if text := distribution.read_text(name):
            files[f"{info}/{name}"] = (_up_to_date(text) if name == "METADATA" else text).encode()
    return write_wheel(folder, f"pilotage-{distribution.version}", files)


def write_wheel(folder: Path, stem: str, files: dict[str, bytes]) -> Path:
    """The same files give the same bytes, by which a robot knows that it has this release already."""
    record_name, record = f"{stem}.dist-info/RECORD", io.StringIO()
    files = dict(sorted((files | {f"{stem}.dist-info/WHEEL": _WHEEL}).items()))
    rows = [(name, f"sha256={_digest(content)}", len(content)) for name, content in files.items()]
    csv.writer(record, lineterminator="\n").writerows([*rows, (record_name, "", "")])
    path = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for name, content in (files | {record_name: record.getvalue().encode()}).items():
            wheel.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return path


def files_under(top: Path) -> Iterator[tuple[str, Path]]:
    """Without caches and hidden files, or keys that someone has made in a checkout."""
    for path in sorted(top.rglob("*")):
        inner = path.relative_to(top)
        is_litter = any(part == "__pycache__" or part.startswith(".") for part in inner.parts)
        is_secret = path.suffix == ".key" or path.name.endswith(".tar")
        if path.is_file() and not is_litter and not is_secret:
            yield inner.as_posix(), path


def _up_to_date(metadata: str) -> str:
    """An editable install's code follows its checkout, but its list of requirements is as old as the install."""
    project = DEPLOY.parent / "pyproject.toml"
    if not project.is_file():
        return metadata
    requirements = tomllib.loads(project.read_text(encoding="utf-8"))["project"]["dependencies"]
    first, _, rest = re.sub(r"^Requires-Dist: (?!.*extra ==).*\n", "", metadata, flags=re.M).partition("\n")
    return "\n".join([first, *(f"Requires-Dist: {requirement}" for requirement in requirements), rest])


def _package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise InputError(f"this installation of Pilotage lacks its package '{name}'; install it again")
    return Path(spec.origin).parent


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()

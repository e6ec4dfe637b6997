"""What a file is, going by its contents, so that the wrong one is refused by name."""

import re
from collections.abc import Collection

WORKBOOK = "an Excel workbook"

_SIGNATURES = [
    (rb"\x89PNG", "a PNG picture"),
    (rb"\xff\xd8\xff", "a JPEG picture"),
    (rb"GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP|.{4}ftyp(heic|heix|mif1|avif)", "a picture"),
    (rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+\s+\d+\s", "a PGM or PPM picture"),
    (rb"(<\?xml[^>]*>\s*)?(<![^>]*>\s*)*<svg", "an SVG picture"),
    (rb"%PDF-", "a PDF document"),
    (rb"AC10\d\d\0|\s*0\r?\nSECTION\r?\n", "a CAD drawing"),
    (rb"\0...ftyp|RIFF.{4}AVI |\x1aE\xdf\xa3", "a video"),
    (rb"PK\x03\x04.*xl/workbook\.xml", WORKBOOK),
    (rb"PK\x03\x04.*(opendocument\.spreadsheet|Index/Document\.iwa)", "an OpenDocument or Numbers spreadsheet"),
    (rb"PK\x03\x04.*(word/document\.xml|opendocument\.text)|\{\\rtf", "a word processor's document"),
    (rb"PK\x03\x04.{26}[\w ]+\.npy|\x93NUMPY", "a NumPy archive"),
    (rb"PK\x03\x04|PK\x05\x06", "a ZIP archive"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ][0 ][0\0]", "an archive"),
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Office file, such as .xls"),
    (rb"\x89MCAP", "an MCAP log"),
    (rb"#ROSBAG V", "a ROS bag"),
    (rb"SQLite format 3\0", "an SQLite database"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page"),
    (rb"version https://git-lfs", "a Git LFS pointer, which stands for a file that was not downloaded"),
]
_TELLING_FIELDS = [
    ({"routes", "mission"}, "a plan"),
    ({"robots", "targets"}, "a mission"),
    ({"image", "resolution"}, "a ROS map"),
    ({"camera_matrix"}, "a camera calibration"),
    ({"cam0"}, "a camera calibration"),
    ({"faults"}, "a fault scenario"),
    ({"base", "camera"}, "an agent's settings"),
]


def kind_of_bytes(raw: bytes) -> str | None:
    """Such as "a PNG picture". None for anything that may be plain text."""
    return next((kind for signature, kind in _SIGNATURES if re.match(signature, raw, re.DOTALL)), None)


def kind_of_document(fields: Collection[str]) -> str | None:
    """Such as "a plan", from the names at the top level of a YAML or JSON file."""
    return next((kind for telling, kind in _TELLING_FIELDS if telling.issubset(fields)), None)

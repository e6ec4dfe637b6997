"""The example files that ship with the package."""

from pathlib import Path


def example_path(name: str) -> Path:
    package = Path(__file__).parent
    # A wheel holds `examples/` inside this package; a checkout holds it alongside.
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    return folder / name

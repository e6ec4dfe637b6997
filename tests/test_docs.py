"""Whatever the manual points to exists, and so does each page that the source points to."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE_FOLDERS = "agent", "benchmarks", "cli", "deploy", "examples", "hal", "pilotage", "planner", "sim", "station"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


@each_page
def test_links_lead_somewhere(page):
    broken = [
        link for link, path, anchor in links(page) if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


@each_page
def test_code_paths_and_benchmarks_exist(page):
    """Paths are written from the top of the checkout. A capital letter marks a placeholder, as in hal/NAME/."""
    text, tops = page.read_text(), "|".join([*SOURCE_FOLDERS, "docs", "tests"])
    paths = re.findall(rf"(?<=[`\s])(?:{tops})/[\w./-]*[\w/]", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"\bbenchmarks\.(?!md\b)(\w+)", text)]
    assert not [path for path in paths if path.islower() and not (ROOT / path).exists()]


@each_page
def test_names_given_with_a_file_are_defined_in_it(page):
    missing = [
        f"{name} in {path}"
        for name, path in re.findall(r"`([\w.]+)`\s+in\s+`([\w/]+\.py)`", page.read_text())
        for part in name.split(".")
        if not re.search(rf"(def|class) {part}\b|^{part}\b", (ROOT / path).read_text(), flags=re.MULTILINE)
    ]
    assert not missing


def test_every_page_and_picture_is_linked_to():
    linked = {path for page in PAGES for _, path, _ in links(page) if path != page}
    assert not {*PAGES[1:], *(ROOT / "docs/images").iterdir()} - linked


def test_pages_named_in_the_source_exist():
    files = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*") if path.is_file()]
    named = {
        name
        for path in files
        if path.suffix != ".pyc"
        for name in re.findall(r"\bdocs/[\w/-]+\.\w+", path.read_text(errors="replace"))
    }
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]

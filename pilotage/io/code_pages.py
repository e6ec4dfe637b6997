"""Which code page a spreadsheet saved its text in. No file says, so the one that spells likely words is taken."""

import re
from collections.abc import Callable

_SAMPLE_CHARACTERS = 20_000
_WORD = re.compile(r"[A-Za-z]*[^\0-\x7f][A-Za-z\x80-\U0010ffff]*")
_PUNCTUATION = re.compile(
    "[\xa0°€\u2013\u2014\u2019\xd7№]|^[\u2018“„«•µ±¿¡]|^[£§½¼¾]$|(?<=m)[²³]$|[ºª®™“”»…]$",
)


def likeliest_code_page(raw: bytes) -> str:
    """Of equally likely ones, the commonest."""
    sample = b"\n".join(line for line in raw.splitlines() if not line.isascii())
    unlikely_shares: dict[str, float] = {}
    for page, is_likely in _CODE_PAGES:
        try:
            text = sample.decode(page)[:_SAMPLE_CHARACTERS]
        except UnicodeDecodeError:
            continue
        # Korean's bytes all spell Chinese too, so it takes several characters, none outside its range, to show it.
        if page == "cp949" and len({letter for letter in text if not letter.isascii()}) < 5:
            continue
        words = [part for word in _WORD.findall(text) for part in _PUNCTUATION.split(word)]
        unlikely = [word for word in words if not word.isascii() and not is_likely(word)]
        share = sum(map(len, unlikely)) / max(1, sum(map(len, words)))
        unlikely_shares[page] = min(share, unlikely_shares.get(page, 1))
    return min(unlikely_shares, key=unlikely_shares.__getitem__)


def _alphabet(pattern: str) -> Callable[[str], bool]:
    def is_likely(word: str) -> bool:
        has_usual_case = word.isupper() or not any(letter.isupper() and not letter.isascii() for letter in word[1:])
        return has_usual_case and bool(re.fullmatch(pattern, word.lower()))

    return is_likely


def _latin(accented: str) -> Callable[[str], bool]:
    """Another script, misread as this one, has long runs of accented letters."""
    return _alphabet(f"(?![^a-z]{{3,}}$)(?!.*[^a-z]{{4}})(?!.*ì.)[a-z{accented}]+")


def _double_byte(page: str, *common: range) -> Callable[[str], bool]:
    """These code pages keep their everyday characters together, under a few first bytes."""

    def is_likely(word: str) -> bool:
        is_misread_latin = re.search(r"[A-Za-z][^A-Za-z][a-z]|^[^A-Za-z][a-z]|[a-z][^A-Za-z]$", word)
        firsts = [letter.encode(page)[0] for letter in word if not letter.isascii()]
        return not is_misread_latin and all(any(first in block for block in common) for first in firsts)

    return is_likely


_WESTERN = _latin("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ")
_CODE_PAGES = [
    ("cp1252", _WESTERN),
    ("cp1250", _latin("áäąćčďđéęěíĺľłńňóôöőŕřśšťúüůűýźżž")),
    ("cp1254", _latin("âçğ\u0131îöşûü\u0307")),
    ("cp1250", _latin("âăîşţ")),
    ("cp1251", _alphabet("[\u0430-\u045f\u0491]+")),
    ("cp1253", _alphabet("[\u0390-\u03ce]+")),
    ("cp850", _WESTERN),
    ("mac_roman", _WESTERN),
    ("cp932", _double_byte("cp932", range(0x81, 0x84), range(0x88, 0x99))),
    ("cp949", _double_byte("cp949", range(0xB0, 0xC9))),
    ("gb2312", _double_byte("gb2312", range(0xA1, 0xA4), range(0xB0, 0xD8))),
]

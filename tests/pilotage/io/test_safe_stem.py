from hypothesis import given
from hypothesis import strategies as st

from pilotage.io.files import safe_stem


def test_the_names_of_stored_files_do_not_change():
    assert safe_stem("-bay 1.5/é") == "-bay_1_5_é"
    assert safe_stem("-bay 1.5/é", keep_dots_and_spaces=True) == "_bay 1.5_é"
    assert safe_stem("机器人", 7) == "机器"


@given(st.text(), st.booleans())
def test_a_stem_stays_in_its_folder_and_within_its_size(name, keep):
    stem = safe_stem(name, 12, keep_dots_and_spaces=keep)
    assert not set(stem) & set("/\\\0") and not stem.startswith(".") and len(stem.encode()) <= 12

import contextlib
import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pilotage import InputError, Mission, load_mission
from pilotage.io.typed_reader import load_table, parse_document
from pilotage.mission import Target

EXPECTED = (
    Target(name="007", x=1.5, y=-2),
    Target(name="no", x=0.25, y=3, dwell_s=2),
    Target(name="Küche", x=4, y=1.234),
)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_table(path, Target)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,dwell_s\n007,1.5,-2,\nno,0.25,3,2\nKüche,4,1.234\nTotal,5.75,2.234,2",
        "Name;X;Y;Dwell_S\r\n007;1,5;-2;\r\nno;0,25;3;2\r\nKüche;4;1,234;\r\n;;;\r\n",
        "sep=,\nTargets, ground floor\n\nNAME, X (m), Y [m], Dwell (s)\n"
        '="007","1,5",-2\n\nno,"0,25",3,2\nKüche,4,"1,234"',
        "\ty\tx\tname\tnotes\tdwell_s\t\n"
        "0\t-2\t1.5\t007\tby the door\n# upstairs\n1\t3\t.25\tno\t\t2\n2\t1.234\t4\tKüche\n",
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_targets(table, text, encoding):
    assert table(text, encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1,2", "no header row"),
        ("name,x,y\n", "no rows"),
        ("name,x,y,angle\na,1,2,90", "unknown field 'angle'"),
        ("name,x,y,dwel_s\na,1,2,3", "line 1: rows[0]: unknown field 'dwel_s'; did you mean 'dwell_s'?"),
        ("name,x (cm),y (cm)\na,1,2", "unknown field 'x_(cm)'"),
        ("name,x,y,x\na,1,2,3", "'x' is given twice"),
        ("name,x,y\na,1,5,2,5", "line 2: '2' is in column 4, which has no header; decimal commas need semicolons"),
        ('name,x,y\na,"1,234",2', "line 2: '1,234' could be a decimal or have a thousands separator"),
        ("name;x;y\na;1.234;2,5", "line 2: '1.234' could be a decimal"),
        ("name;x;y\na;1.234,5;2", "line 2: rows[0].x: expected a finite number"),
        ("name,x,y\na,NaN,2", "line 2: rows[0].x: expected a finite number"),
        ("name,x,y\na,1,\n", "line 2: rows[0]: 'y' is missing"),
        ("name,x,y\na,1,2\n\na,3,4", "line 4: rows[1]: the name 'a' is already used on line 2"),
        ('name,x,y\n"a,1,2\nb,3,4\n', "line 2: not a valid table: a quotation mark is never closed"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_line_and_cause(table, text, message):
    with pytest.raises(InputError) as caught:
        table(text)
    assert message in str(caught.value)


names = st.text("ab #,;\"'|ü0", min_size=1, max_size=6).map(str.strip).filter(bool)
places = st.integers(-99999, 99999).map(lambda hundredths: hundredths / 100)


@given(
    st.dictionaries(names, st.tuples(places, places), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_what_a_spreadsheet_writes_is_read_back(table, rows, delimiter, decimal):
    text = io.StringIO()
    cells = [[name, *(str(value).replace(".", decimal) for value in xy)] for name, xy in rows.items()]
    csv.writer(text, delimiter=delimiter).writerows([["name", "x", "y"], *cells])
    assert {target.name: (target.x, target.y) for target in table(text.getvalue())} == rows


@given(st.text('ab,;"\n\t.1#=\0', max_size=30))
def test_junk_is_refused_or_gives_named_targets(table, junk):
    with contextlib.suppress(InputError):
        assert all(target.name for target in table(f"name,x,y\n{junk}"))


def test_a_mission_may_name_a_table_for_each_list(tmp_path):
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists" / "r.csv").write_text("name,x,y,camera.range_m,FOV (deg)\na,0,0,2,\nb b,1,1,,90")
    (tmp_path / "t.csv").write_text('name,x,y,robots\nt,2,2,"a, b b"\nu,2,2,')
    (tmp_path / "s.csv").write_text("name,x,y,facing_deg,cost\nwall,0,3,-90,\npost,1,3,,2")
    (tmp_path / "m.yaml").write_text(
        "robots: lists\\r.csv\ntargets: t.csv\nsites: s.csv\nlocalization:\n  segment_m: 0,5"
    )
    mission = load_mission(tmp_path / "m.yaml")
    assert [(robot.camera.range_m, robot.camera.fov_deg) for robot in mission.fleet] == [(2, 60), (3, 90)]
    assert [target.robots for target in mission.targets] == [("a", "b b"), None]
    assert [(site.facing_deg, site.cost) for site in mission.sites] == [(-90, 1), (None, 2)]
    assert mission.localization.segment_m == 0.5


def test_text_from_elsewhere_cannot_name_a_file():
    with pytest.raises(InputError, match="expected a list"):
        parse_document("robots: r.csv\ntargets: []", Mission, source="posted")


def test_too_many_entries_are_refused():
    with pytest.raises(InputError, match="501 entries are more than the limit of 500"):
        parse_document(f"robots: [{'{}, ' * 501}]\ntargets: []", Mission, source="m.yaml")

import contextlib
import csv
import datetime
import io
import math

import openpyxl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from cli.main import main
from pilotage import InputError, Mission, load_mission
from pilotage.io.typed_reader import load_table, parse_document
from pilotage.mission import RobotSpec, Target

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


def valve(**fields):
    return (Target(**{"name": "valve", "x": 2.5, "y": 1} | fields),)


PAIR = (*valve(), Target(name="pump", x=3, y=2))


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("name,x,y\nvalve,2.5,1", valve(), None),
        ("name,X (metres),Y (metres)\nvalve,2.5,1", valve(), None),
        ("name,x,y\nvalve,2.5 m,1m", valve(), None),
        ("name  x    y\nvalve 2.5  1", valve(), None),
        ("| name | x | y |\n|---|---|---|\n| valve | 2.5 | 1 |", valve(), None),
        ("# name,x,y\nvalve,2.5,1", valve(), None),
        ("name,x,y,dwell_s\nvalve,2.5,1,-", valve(), None),
        ("name,x (cm),y (cm)\nvalve,250,100", valve(), "'x (cm)' is converted from cm to m (250 is 2.5 m)"),
        ("name,x_mm,y_mm\nvalve,2500,1000", valve(), "from mm"),
        ("Name;X / mm;Y / mm\nvalve;2 500,0;1.000,0", valve(), "from mm"),
        ('name,x in mm,y in mm\nvalve,"2,500.0",1000', valve(), "from mm"),
        ("name,x,y,unit\nvalve,250,100,cm\npump,3,2,m", PAIR, "from cm"),
        ("name,x,y\nvalve,250cm,1000 mm", valve(), "from mm"),
        ("name,x,y\n,cm,cm\nvalve,250,100", valve(), "from cm"),
        ("name,x (cm),y_cm\n,cm,cm\nvalve,250,100", valve(), "from cm"),
        ("name,x,y\n# units: cm\nvalve,250,100", valve(), "from cm"),
        ("name,x\uff08cm\uff09,y\nvalve,\uff12\uff15\uff10,1 m", valve(), "from cm"),
        ("All dimensions in mm\nname,x,y\nvalve,2500,1000", valve(), "from mm"),
        ("name,x [ft],y [in]\nvalve,10,100", valve(x=3.048, y=2.54), "from ft"),
        ("name,x,y\nvalve,8' 4\",-1'-0 1/2\"", valve(x=2.54, y=-0.3175), "from in"),
        ("name,x,y,Dwell time (mm:ss)\nvalve,2.5,1,1:30", valve(dwell_s=90), "from mm:ss"),
        ("name,x,y,duration\nvalve,2.5,1,0:01:30", valve(dwell_s=90), "'duration' is read as dwell_s"),
        ("name,x,y,Wait (min)\nvalve,2.5,1,1.5", valve(dwell_s=90), "from min"),
        ("name,x,y,dwell_s\nvalve,2.5,1,1 min 30 s", valve(dwell_s=90), "is 90 s"),
        ("name,x,y,dwell,dwell unit\nvalve,2.5,1,2,min", valve(dwell_s=120), "from min"),
        ("name,x,y,Allowed robots\nvalve,2.5,1,alpha", valve(robots=("alpha",)), "is read as robots"),
        ("Robot,Target,x,y\nalpha,valve,2.5,1", valve(robots=("alpha",)), "'Target' is read as name"),
        ("Waypoint,Pos X,Y coordinate\nvalve,2.5,1", valve(), "'Pos X' is read as x"),
        ("ID,Label,Easting,Northing\n7,valve,2.5,1", valve(), "'ID' is ignored"),
        (",x,y\nvalve,2.5,1", valve(), "is read as name"),
        ("name,x,y,room\nvalve,2.5,1,101", valve(), "'room' is ignored"),
        ("name,x,y,z (cm)\nvalve,2.5,1,80", valve(), "'z (cm)' is ignored"),
        ("name,x,y,unit\nvalve,2.5,1,AHU-2", valve(), "'unit' is ignored"),
        ("name,x,y,unit\nvalve,2.5,1,A\npump,3,2,M", PAIR, "'unit' is ignored"),
        ("name,x,y,service\nvalve,2.5,1,Q3", valve(), "'service' is ignored"),
        ("name,x,y,duration\nvalve,2.5,1,2 weeks", valve(), "'duration' is ignored"),
        ("name,x,y,wait\nvalve,2.5,1,yes", valve(), "'wait' is ignored"),
        ("name;x;y\nvalve;2,5;1;by the door", valve(), "column 4, which has no header, is ignored"),
        ("name,x,y,dwell_s\nvalve,2.5,1,\nTotal,,,5", valve(), "line 3: 'Total, 5' is skipped"),
        ("name,x,y\nvalve,2.5,1\nSubtotal,,\npump,3,2\nSum:,5.5,3", PAIR, "line 5: 'Sum:, 5.5, 3' is skipped"),
        ("name,x,y\nvalve,2.5,1\nSump pump,2.5,1", valve() + valve(name="Sump pump"), None),
        ("name,x,y\nvalve,2.5,1\nTotal station,2.5,1", valve() + valve(name="Total station"), None),
        ("name,x,y\nvalve,2.5,1\n# pump,3,1", valve(), "line 3: '# pump, 3, 1' is skipped"),
        ("x,y,name\n2.5,1,valve\n#3,1,pump", valve(), "it is a comment"),
        ("name,x,y\n#2 valve,2.5,1", valve(name="#2 valve"), "is read as a name"),
        ("name,x,y\nvalve,2.5,1 # check", valve(), "'check' is ignored"),
        ("name,x,y\nvalve,2.5,1\nname,x,y\npump,3,2", PAIR, "repeats the header"),
        ("x, y in metres\nname,x,y\nvalve,2.5,1\n\nExported on Monday", valve(), "line 5: 'Exported on Monday'"),
    ],
)
def test_a_table_as_people_make_it_is_read_and_every_change_is_told(table, caplog, text, expected, said):
    assert table(text) == expected
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *((name, "cp1252") for name in ("Küche", "Entrée 2°", "Baño", "Größe", "Ø 20", "Bob\u2019s")),
        *((name, "cp1250") for name in ("Łazienka", "Měřič")),
        ("Giriş kap\u0131s\u0131", "cp1254"),
        ("Кухня", "cp1251"),
        ("Είσοδος", "cp1253"),
        ("会議室", "cp932"),
        ("회의실 입구", "cp949"),
        ("厨房", "gb2312"),
        ("Küche", "cp850"),
    ],
)
def test_a_code_page_is_read_and_named(table, caplog, name, page):
    assert table(f"name,x,y\n{name},2.5,1", page) == valve(name=name)
    assert page in caplog.text


def test_a_table_in_two_encodings_is_refused(table):
    with pytest.raises(InputError, match="line 3: this is not UTF-8"):
        table("name,x,y\nKÃ¼che,1,1\nTür,2,2", "cp1252")
    with pytest.raises(InputError, match="line 2: this is not UTF-8"):
        table("name,x,y\nKÃ¼che Ã¤ ë,1,1", "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1,2", "no header row"),
        ("name,x,y\n", "no rows"),
        ("x,y\n1,2", "needs a column 'name'"),
        ("name,lat,lon\na,52.1,4.3", "latitudes and longitudes"),
        ("robots: []\ntargets: []", "is YAML or JSON"),
        ("name,x,y,dwel_s\na,1,2,3", "line 1: unknown column 'dwel_s'; did you mean 'dwell_s'?"),
        ("name,x (px),y (px)\na,1,2", "line 1: column 'x (px)' is in a unit that cannot be converted"),
        ("name,x,y,unit\na,1,2,px", "line 2: '1' under 'x' cannot be in px"),
        ("name,x,y,unit\na,1,2,cm\nb,1,2,", "line 3: '1' under 'x' has no unit, and others are in cm"),
        ("name,x,y,unit\na,1,2,cm\nb,1,2,cubits", "line 3: '1' under 'x' has the unknown unit 'cubits'"),
        ("name,x (m),y (m),unit\na,1,2,cm", "is in m, but the row's unit is cm"),
        ("name,x (cm),y\na,1,2", "line 2: '2' under 'y' has no unit"),
        ("name,x,y,dwell\na,1,2,1:30", "line 2: '1:30' under 'dwell' could be minutes and seconds"),
        ("name,x,y,dwell_s\na,1,2,5 m", "cannot be in m"),
        ("name,x,y,x\na,1,2,3", "line 1: 'x' is given twice"),
        ("name,x,y,wait,pause\na,1,2,3,4", "'dwell_s' is given twice"),
        ("name,x,y\na,1,5,2,5", "line 2: '2' is in column 4, which has no header; decimal commas need semicolons"),
        ('name,x,y\na,"1,234",2', "line 2: '1,234' under 'x' could be a decimal or have a thousands separator"),
        ("name;x;y\na;1.234;2,5", "line 2: '1.234' under 'x' could be a decimal"),
        ("name;x (mm);y (mm)\na;2.500;800", "line 2: '2.500' under 'x (mm)' could be a decimal"),
        ("name,x,y\na,NaN,2", "line 2: rows[0].x: expected a finite number"),
        ("name,x,y\n#REF!,1,2", "line 2: 'name' holds the spreadsheet's error #REF!"),
        ("name,x,y\na,1,\n", "line 2: 'y' is missing"),
        ("name,x,y\na,1,2\nSum pump,,\nb,1,2", "line 3: 'x' is missing"),
        ("name,x,y\na,1,2\n\na,3,4", "line 4: rows[1]: the name 'a' is already used on line 2"),
        ('name,x,y\n"a,1,2\nb,3,4\n', "line 2: not a valid table: a quotation mark is never closed"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_line_and_cause(table, text, message):
    with pytest.raises(InputError) as caught:
        table(text)
    assert message in str(caught.value)


names = st.text("ab #,;\"'|ü0", min_size=1, max_size=6).map(str.strip).filter(lambda name: name and name[0] != "#")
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


@given(st.text("am,;\"\n\t.1#=\0:/ 'e-", max_size=30))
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


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


SCALES = {
    "x": {"mm": 0.001, "cm": 0.01, "m": 1, "metres": 1, "in": 0.0254, "ft": 0.3048},
    "heading": {"deg": 1, "°": 1, "rad": 180 / math.pi},
    "dwell": {"s": 1, "min": 60},
}
SCALES["y"] = SCALES["x"]


@seed(12)
@settings(max_examples=100, deadline=None)
@given(
    stops=st.lists(st.tuples(places, places, st.integers(0, 359)), min_size=1, max_size=3),
    units=st.fixed_dictionaries({field: st.sampled_from(list(scales)) for field, scales in SCALES.items()}),
    stated_in=st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "cells", "a row", "columns"]),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "xlsx"]),
)
def test_a_mission_is_the_same_in_any_unit_separator_and_encoding(
    tmp_path_factory, stops, units, stated_in, delimiter, decimal, encoding
):
    folder, suffix = tmp_path_factory.mktemp("mission"), "xlsx" if encoding == "xlsx" else "csv"
    for kind, fields in [("robots", ["x", "y", "heading"]), ("targets", ["x", "y", "dwell"])]:
        own = [units[field] for field in fields]
        rows = [["name", *(map(stated_in.format, fields, own) if "{" in stated_in else fields)]]
        rows[0] += [f"{field} unit" for field in fields if stated_in == "columns"]
        rows += [["", *own]] * (stated_in == "a row")
        for i, stop in enumerate(stops):
            cells = [f"{v / SCALES[f][units[f]]:.10f}".replace(".", decimal) for f, v in zip(fields, stop, strict=True)]
            cells = list(map("{} {}".format, cells, own)) if stated_in == "cells" else cells
            rows.append([f"Küche {i}", *cells, *own * (stated_in == "columns")])
        if encoding == "xlsx":
            workbook(folder / f"{kind}.xlsx", table=rows)
        else:
            with (folder / f"{kind}.csv").open("w", encoding=encoding, newline="") as file:
                csv.writer(file, delimiter=delimiter).writerows(rows)
    (folder / "m.yaml").write_text(f"robots: robots.{suffix}\ntargets: targets.{suffix}")
    mission = load_mission(folder / "m.yaml")
    for entries, third in [(mission.robots, "heading_deg"), (mission.targets, "dwell_s")]:
        assert [entry.name for entry in entries] == [f"Küche {i}" for i in range(len(stops))]
        assert [(it.x, it.y, getattr(it, third)) for it in entries] == [pytest.approx(s, abs=1e-7) for s in stops]


def test_an_angle_is_read_in_its_unit_and_refused_if_it_may_be_radians(tmp_path):
    (path := tmp_path / "r.csv").write_text("name,x,y,yaw,fov,Speed (cm/s)\nalpha,1,1,90°,45°,30", "utf-8")
    (robot,) = load_table(path, RobotSpec)
    assert (robot.heading_deg, robot.camera.fov_deg, robot.speed_mps) == (90, 45, 0.3)
    path.write_text("name,x,y,theta\na,1,1,0\nb,2,2,1.57")
    with pytest.raises(InputError, match=r"line 3: .*degrees or radians"):
        load_table(path, RobotSpec)


def test_a_workbook_is_read_as_it_is_shown(tmp_path, caplog):
    targets = [["Round"], [], ["Name", "X", "Y (m)", "Dwell (mm:ss)"], [7, 250, 1.234, datetime.time(0, 1, 30)]]
    book = workbook(tmp_path / "b.xlsx", Robots=[["name", "x", "y"], ["a", 0, 0]], Targets=targets)
    for cell, style in [("A4", "000"), ("B4", '0 "cm"'), ("D4", "mm:ss")]:
        book["Targets"][cell].number_format = style
    book["Targets"].row_dimensions[4].hidden = True
    book.save(tmp_path / "b.xlsx")
    (tmp_path / "m.yaml").write_text("robots: b.xlsx\ntargets: b.xlsx")
    assert load_mission(tmp_path / "m.yaml").targets == valve(name="007", y=1.234, dwell_s=90)
    assert "line 4: '007, 250 cm, 1.234, 1:30' is hidden" in caplog.text and "'Robots' is ignored" in caplog.text
    with pytest.raises(InputError, match="'Robots', 'Targets' each hold a table"):
        load_table(tmp_path / "b.xlsx", Target)


def test_a_workbook_with_no_results_or_with_damage_is_refused(tmp_path):
    workbook(path := tmp_path / "b.xlsx", table=[["name", "x", "y", "dwell_s"], ["a", 1, 1, "=2*3"]])
    with pytest.raises(InputError, match="line 2: the formula under 'dwell_s' has no result"):
        load_table(path, Target)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged workbook"):
        load_table(path, Target)


def test_a_command_shows_each_note_once(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("name,x,y,room\na,2.5,1,101")
    (tmp_path / "m.yaml").write_text("robots: t.csv\ntargets: t.csv\nsites: absent.csv")
    assert main(["plan", str(tmp_path / "m.yaml"), "-o", str(tmp_path / "p.json")]) == 2
    assert capsys.readouterr().err.count(f"note: {tmp_path / 't.csv'}, line 1: column 'room' is ignored\n") == 1

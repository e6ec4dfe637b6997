import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pilotage import InputError, Mission, load_mission
from pilotage.bundled import example_path
from pilotage.io.typed_reader import parse_document, to_builtins

TEXT = """\
format: 1
robot_defaults: {speed_mps: 0.3, camera: {range_m: 2, fov_deg: 70}}
robots:
  - {name: no, x: 0, y: 0}
  - {name: 007, x: 1e1, y: 0, camera: {fov_deg: 90}}
targets:
  - {name: Küche, x: 1.5, y: 2}
"""


def parse(text):
    return parse_document(text, Mission, source="m.yaml")


def test_names_stay_text_and_defaults_fill_in():
    first, second = parse(TEXT).fleet
    assert (first.name, second.name, second.x) == ("no", "007", 10)
    assert (second.speed_mps, second.camera.range_m, second.camera.fov_deg, first.camera.fov_deg) == (0.3, 2, 90, 70)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_do_not_matter(tmp_path, encoding):
    (tmp_path / "m.yaml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_mission(tmp_path / "m.yaml") == parse(TEXT)


def test_a_legacy_code_page_is_refused_by_line(tmp_path):
    (tmp_path / "m.yaml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 7: .*save the file as UTF-8"):
        load_mission(tmp_path / "m.yaml")


@pytest.mark.parametrize("name", ["field_trial.yaml", "lab.yaml"])
def test_a_mission_survives_being_written_as_json(name):
    mission = load_mission(example_path(name))
    assert parse(json.dumps(to_builtins(mission), indent="\t")) == mission


def test_anchors_and_merges_work():
    text = "robots:\n- &first {name: a, x: 1, y: 2}\n- {<<: *first, name: b}\ntargets: []"
    assert [(robot.name, robot.x) for robot in parse(text).robots] == [("a", 1), ("b", 1)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed_mps", "sped_mps", "line 2: robot_defaults: unknown field 'sped_mps'; did you mean 'speed_mps'?"),
        ("x: 1.5", "x: .nan", "line 7: targets[0].x: expected a finite number"),
        ("x: 1.5", "x: 1,5", "write decimals with a point"),
        ("x: 1.5", "x: 1, x: 2", "'x' is given twice"),
        ("x: 1.5, ", "", "line 7: targets[0]: 'x' is missing"),
        ("0.3", "-1", "must be more than 0"),
        ("007", "no", "line 5: robots[1]: the name 'no' is already used on line 4"),
        ("y: 2", "y: 2, robots: [nob]", "unknown robot 'nob'; did you mean 'no'?"),
        ("format: 1", "format: 2\nnovelty: 1", "upgrade Pilotage"),
        ("range_m: 2", "range_m: 2, min_range_m: 3", "can see nothing"),
        ("  - {name: Küche", "\t- {name: Küche", "line 7: not valid YAML: it is indented with a tab"),
        ("format: 1", "name: " + "[" * 50 + "]" * 50, "nested more than"),
        ("format: 1", "markers: {dictionary: DICT_6X6_251}", "did you mean 'DICT_6X6_250'?"),
    ],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(InputError) as caught:
        parse(TEXT.replace(old, new))
    assert message in str(caught.value)


def test_aliases_cannot_multiply_without_limit():
    lines = ["a0: &a0 [1, 1]"] + [f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]" for n in range(1, 30)]
    with pytest.raises(InputError, match="more than the limit"):
        parse("\n".join(lines))


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("{}[]:,-&*!?|>'\"\n #x1.\0", max_size=4))
def test_a_damaged_file_is_read_faithfully_or_refused(start, length, junk):
    with contextlib.suppress(InputError):
        mission = parse(TEXT[:start] + junk + TEXT[start + length :])
        assert parse(json.dumps(to_builtins(mission))) == mission


def load_rules(tmp_path, text):
    (tmp_path / "m.yaml").write_text(f"{text}\nrobots: [{{name: a, x: 0, y: 0}}]\ntargets: []")
    return load_mission(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        ("", (2, None, False)),
        ("format: 1\nlocalization: {use_range: true}", (2, None, True)),
        ("format: 2", (0, 0.25, True)),
        ("format: 2\nlocalization: {landmarks_in_view: 2}", (2, 0.25, True)),
        ("format: 2\nlocalization: {landmarks_in_view: 2, max_error_m: null}", (2, None, True)),
    ],
)
def test_each_format_has_its_own_defaults_and_keeps_them_when_written(tmp_path, text, rules):
    mission = load_rules(tmp_path, text)
    found = mission.localization
    assert (found.landmarks_in_view, found.max_error_m, found.use_range) == rules
    (tmp_path / "again.json").write_text(json.dumps(to_builtins(mission)))
    assert load_mission(tmp_path / "again.json") == mission


@pytest.mark.parametrize(
    ("text", "range_m"),
    [
        ("", 3),
        ("robot_defaults: {camera: {width_px: 320}}", 1.848),
        ("format: 2", 3.695),
        ("format: 2\nrobot_defaults: {camera: {width_px: 1280}}", 7.39),
        ("format: 2\nrobot_defaults: {camera: {width_px: 1280, range_m: 5}}", 5),
        ("format: 2\nmarkers: {size_m: 0.32}\nrobot_defaults: {camera: {fov_deg: 90}}", 4.267),
    ],
)
def test_the_range_follows_from_the_pixels(tmp_path, text, range_m):
    assert load_rules(tmp_path, text).fleet[0].camera.range_m == pytest.approx(range_m, abs=1e-3)

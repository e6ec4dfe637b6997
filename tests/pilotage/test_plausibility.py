import json

import msgspec
import numpy as np
import pytest

from cli.main import main
from pilotage import InputError, Mission, load_mission
from pilotage.io import yaml_tree
from pilotage.occupancy_grid import FloorGrid
from pilotage.plausibility import check_plausible

ROOM = (1, 1), (3, 1), (3, 4)


def written(stops=ROOM, scale=1, sites=(), dwell_s=0, **fields):
    def places(points, prefix):
        return [{"name": f"{prefix}{n}", "x": x * scale, "y": y * scale} for n, (x, y) in enumerate(points)]

    targets = [target | {"dwell_s": dwell_s} for target in places(stops[1:], "t")]
    return {"robots": places(stops[:1], "r"), "targets": targets, "sites": places(sites, "s")} | fields


def floor(resolution_m, side=100):
    return msgspec.to_builtins(FloorGrid.pack(np.ones((side, side), bool), resolution_m, (0, 0)))


@pytest.mark.parametrize("format_", [1, 2])
@pytest.mark.parametrize(
    ("mission", "cause"),
    [
        (written(scale=1000), "in millimetres, divide them by 1000"),
        (written(scale=100), "in centimetres, divide them by 100"),
        (written(scale=100, walls=[[[0, 0], [400, 0], [400, 500]]]), "in centimetres, divide them by 100"),
        (written(scale=100, sites=[(0, 1), (4, 1)]), "in centimetres"),
        (written([(1, 1), (2, 2), (3000, 1000)], sites=[(0, 1)]), "'t1' is 3162 m from the nearest site"),
        (written([(11.5754, 48.1371), (11.57552, 48.13718)]), "degrees of latitude"),
        (written([(-33.8568, 151.2153), (-33.857, 151.216)]), "degrees of latitude"),
        (written(scale=1000, floor=floor(0.05)), "fit the map if they are in millimetres"),
        (written(floor=floor(5)), "resolution is 5, which is over the limit of 1; if that is in centimetres"),
        (written(floor=floor(1, 2600)), "resolution is in centimetres, write 0.01"),
        (written(markers={"size_m": 160}), "in millimetres, write 0.16"),
        (written(markers={"size_m": 16}), "in centimetres, write 0.16"),
        (written(robot_defaults={"max_trip_m": 1e308}), "max_trip_m is 1e+308"),
        (written(robot_defaults={"camera": {"range_m": 1e308}}), "range_m is 1e+308"),
        (written(dwell_s=1e308), "target 't0': dwell_s is 1e+308"),
        (written(robot_defaults={"speed_mps": 200}), "millimetres a second, write 0.2"),
        (written(robot_defaults={"speed_mps": 1e-300}), "under the limit"),
        (written(robot_defaults={"camera": {"range_m": 3000}}), "in millimetres, write 3"),
        (written(robot_defaults={"camera": {"fov_deg": 1.047}}), "in radians, write 59.99"),
    ],
)
def test_a_slip_is_refused_with_its_likely_unit(mission, cause, format_, tmp_path, capsys):
    (tmp_path / "mission.json").write_text(json.dumps(mission | {"format": format_}))
    assert main(["plan", str(tmp_path / "mission.json"), "-o", str(tmp_path / "plan.json")]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "mission",
    [
        written(scale=5000, localization={"landmarks_in_view": 0}),
        written(scale=50),
        written(robot_defaults={"max_trip_m": 1e12, "camera": {"range_m": 9999}}),
        written(localization={"max_error_m": 1e6, "max_blind_m": 1e12, "segment_m": 1e12}),
        written(scale=100, robot_defaults={"camera": {"range_m": 35}}),
        written(scale=100, sites=[(1, 1.01), (3, 1.01), (3, 4.01)]),
        written(scale=100, floor=floor(0.5, 1000)),
        written([(500_001, 5_300_001), (500_003, 5_300_004)]),
        written([(11, 48), (11, 48)]),
    ],
)
def test_an_unusual_scale_that_makes_sense_is_taken(mission):
    assert check_plausible(msgspec.convert(mission, Mission)) is None


def test_a_mission_with_a_slip_still_opens(tmp_path):
    (tmp_path / "mission.json").write_text(json.dumps(written(markers={"size_m": 160})))
    assert load_mission(tmp_path / "mission.json").markers.size_m == 160


@pytest.mark.parametrize("text", ['{"a": [1, [], {}, "x,y:[\\",", {"b": 2}]}', "a: [1, [], {}, 'x,y', {b: 2}, ]"])
def test_json_and_yaml_have_the_same_limit_on_values(text, monkeypatch):
    monkeypatch.setattr(yaml_tree, "MAX_NODES", 10)
    assert yaml_tree.parse(text, "file").pairs
    monkeypatch.setattr(yaml_tree, "MAX_NODES", 9)
    with pytest.raises(InputError, match="limit of 9 values"):
        yaml_tree.parse(text, "file")


def test_running_out_of_memory_is_no_traceback(monkeypatch, capsys):
    monkeypatch.setattr("cli.plan.load_mission", lambda path: np.zeros(2**58))
    assert main(["plan", "mission.yaml", "-o", "plan.json"]) == 2
    assert "out of memory" in capsys.readouterr().err

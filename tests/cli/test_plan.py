import json
import signal
import subprocess
import sys

import pytest

from cli.main import main
from pilotage import load_plan
from pilotage.io.typed_reader import to_builtins
from planner import plan_faults
from tests.planner.missions import mission, scattered


@pytest.fixture
def saved(tmp_path):
    def save(instance):
        (tmp_path / "mission.json").write_text(json.dumps(to_builtins(instance)))
        return str(tmp_path / "mission.json")

    return save


def test_it_writes_a_plan_and_warns_of_posts_in_the_way(saved, tmp_path, capsys):
    out = tmp_path / "new" / "plan.json"
    assert main(["plan", saved(mission([(0, 0)], [(10, 0)], [(5, 0.1), (5, 5)])), "-o", str(out)]) == 0
    assert load_plan(out).cost.total == 22
    printed = capsys.readouterr()
    assert "r0: 1 target, 20.0 m" in printed.out
    assert "would touch 1 of the posts, such as s0" in printed.err


def test_no_plan_is_status_1_and_keeps_the_old_file(saved, tmp_path, capsys):
    (tmp_path / "plan.json").write_text("old")
    assert main(["plan", saved(mission([(0, 0)], [(10, 0)], [(5, 5)])), "-o", str(tmp_path / "plan.json")]) == 1
    assert "t0" in capsys.readouterr().err
    assert (tmp_path / "plan.json").read_text() == "old"


def test_the_mission_is_never_overwritten(saved):
    path = saved(mission([(0, 0)], []))
    assert main(["plan", path, "-o", path]) == 2


@pytest.mark.parametrize("solver", ["scip", "mip"])
def test_ctrl_c_keeps_the_best_plan_so_far(saved, tmp_path, solver):
    command = [sys.executable, "-m", "pilotage", "plan", saved(scattered(150, 4, seed=1, side_m=150, segment_m=10))]
    command += ["-o", str(tmp_path / "plan.json"), "--solver", solver]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        assert "Ctrl-C" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(50) == 0
    plan = load_plan(tmp_path / "plan.json")
    assert (plan.status, plan_faults(plan)) == ("feasible", [])
    assert 0 < plan.lower_bound < plan.cost.total


def test_it_warns_of_a_post_where_a_robot_stays_parked(saved, tmp_path, capsys):
    instance = mission([(0, 0), (5, 20)], [(10, 0)], [(5, 20.1), (5, 5)], clearance_m=1)
    assert main(["plan", saved(instance), "-o", str(tmp_path / "plan.json")]) == 0
    assert "s0 is where r1 stays parked" in capsys.readouterr().err


def test_it_warns_of_depots_that_the_station_will_refuse(saved, tmp_path, capsys):
    instance = mission([(0, 0), (0, 0.5)], [(10, 0)], landmarks_in_view=0)
    assert main(["plan", saved(instance), "-o", str(tmp_path / "plan.json")]) == 0
    assert "r0 and r1 start 0.50 m apart" in capsys.readouterr().err


def test_wider_robots_need_their_depots_further_apart(saved, tmp_path, capsys):
    instance = mission([(0, 0), (0, 0.75, {"platform": {"radius_m": 0.3}})], [(10, 0)], landmarks_in_view=0)
    assert main(["plan", saved(instance), "-o", str(tmp_path / "plan.json")]) == 0
    assert "about 0.82 m apart" in capsys.readouterr().err

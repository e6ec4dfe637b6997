from pathlib import Path

from cli.main import main

STORED = Path(__file__).parents[1] / "stored/format1"


def report(out, *logs):
    return main(["report", str(STORED / "plan.json"), *map(str, logs), "--out", str(out)])


def test_a_target_that_no_track_comes_near_is_reported(tmp_path, capsys):
    assert report(tmp_path, STORED / "alpha.mcap") == 1
    assert "0 of 1 targets" in capsys.readouterr().out
    assert "no track comes near valve" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_second_log_of_one_robot_is_refused(tmp_path, capsys):
    assert report(tmp_path, STORED / "alpha.mcap", STORED / "alpha.mcap") == 2
    assert "second log of 'alpha'" in capsys.readouterr().err

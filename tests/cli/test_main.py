import subprocess
import sys

import pytest

from cli.main import _COMMANDS, _GROUND_MODULES, main


def without_the_ground_extra(*words):
    hide = f"import sys; sys.modules.update(dict.fromkeys({sorted(_GROUND_MODULES)}))"
    script = f"{hide}; from pilotage.cli import main; sys.exit(main({list(words)}))"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as caught:
        main([command, "--help"])
    assert caught.value.code == 0
    assert f"usage: pilotage {command}" in capsys.readouterr().out


def test_a_ground_command_says_which_extra_it_needs():
    result = without_the_ground_extra("plan", "mission.yaml", "-o", "plan.json")
    assert (result.returncode, "ground extra" in result.stderr) == (2, True)


@pytest.mark.parametrize("command", ["agent", "detect"])
def test_the_robots_commands_need_no_extra(command):
    assert without_the_ground_extra(command, "--help").returncode == 0


def test_a_missing_file_is_status_2(tmp_path, capsys):
    assert main(["plan", str(tmp_path / "absent.yaml"), "-o", str(tmp_path / "plan.json")]) == 2
    assert "absent.yaml: No such file" in capsys.readouterr().err


def test_the_demo_refuses_a_file_for_its_folder_before_planning(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["demo", "--out", str(tmp_path / "taken")]) == 2
    complaint = capsys.readouterr().err
    assert "is not a folder" in complaint
    assert "Planning" not in complaint

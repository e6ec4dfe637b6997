import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from cli.main import main
from pilotage.errors import InputError
from pilotage.link.keys import list_keys, load_robot_key, load_station_key, make_keys, public_key, revoke_key
from pilotage.link.sockets import is_address, reaches_network
from pilotage.plan import save_plan
from tests.sim.plans import there_and_back


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_files_are_private_and_versioned_and_a_robot_gets_only_its_own_secret(tmp_path):
    folder, umask = tmp_path / "keys", os.umask(0)
    try:
        made = make_keys(folder, ["alpha", "beta"])
    finally:
        os.umask(umask)
    assert {path.stat().st_mode & 0o777 for path in contents(folder)} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    assert {json.loads(data)["format"] for data in contents(folder).values()} == {1}
    secrets = [load_station_key(folder).secret_key, *(load_robot_key(path).secret_key for path in made.values())]
    for secret in secrets:
        assert sum(secret.encode() in data for data in contents(folder).values()) == 1
    assert load_robot_key(made["beta"], "beta").station_public_key == public_key(secrets[0])


def test_a_key_is_replaced_only_once_it_is_revoked(tmp_path):
    make_keys(tmp_path, ["alpha"])
    before = contents(tmp_path)
    assert make_keys(tmp_path, ["alpha"]) == {} and contents(tmp_path) == before
    revoke_key(tmp_path, "alpha")
    path = make_keys(tmp_path, ["alpha"])["alpha"]
    assert path.read_bytes() != before[path]
    assert [bool(grant.revoked) for grant in list_keys(tmp_path)] == [True, False]


@pytest.mark.parametrize(("lost", "words"), [("station.key", "Put it back"), ("allowed.json", "not replaced")])
def test_a_folder_that_has_lost_a_file_is_not_written_over(tmp_path, lost, words):
    make_keys(tmp_path, ["alpha"])
    (tmp_path / lost).unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        make_keys(tmp_path, ["beta", "alpha"])
    assert before.items() <= contents(tmp_path).items()


def test_any_name_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    names = ["no", "007", "null", "Küche", "../up", "a/b", "a_b", "a b", "a\tb", "ü" * 199, "ü" * 200]
    made = make_keys(tmp_path, names)
    assert [load_robot_key(path).robot for path in made.values()] == names
    assert {path.parent for path in made.values()} == {tmp_path / "robots"}
    assert make_keys(tmp_path, ["Ku\u0308che"]) == {}
    for name in (" ", "x" * 1000, "\udcff"):
        with pytest.raises(InputError, match="cannot be a robot's name"):
            make_keys(tmp_path, [name])
    assert len(list_keys(tmp_path)) == len(names)


def test_commands_at_the_same_time_lose_nothing(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: make_keys(tmp_path, [f"r{number}"]), range(8)))
    assert len(list_keys(tmp_path)) == 8


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format": 2}, "upgrade"), ({"secret_key": "short"}, "damaged"), ({"secret_key": "~" * 40}, "damaged")],
)
def test_a_damaged_or_newer_key_is_explained(tmp_path, change, words):
    path = make_keys(tmp_path, ["alpha"])["alpha"]
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        load_robot_key(path)


def test_the_wrong_file_or_an_open_one_is_refused(tmp_path):
    path = make_keys(tmp_path, ["alpha"])["alpha"]
    with pytest.raises(InputError, match="key of 'alpha', and this robot is 'beta'"):
        load_robot_key(path, "beta")
    with pytest.raises(InputError, match="station key"):
        load_robot_key(tmp_path / "station.key")
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        load_robot_key(path)


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_plan(there_and_back(), "plan.json")

    def keys(*words, status=0):
        assert main(["keys", *words]) == status
        return capsys.readouterr()[bool(status)]

    assert "alpha: made keys/robots/alpha.key" in keys("make", "beta", "--plan", "plan.json")
    assert "keeps the key" in keys("make", "beta")
    keys("revoke", "beta")
    assert [line.split()[2] for line in keys("list").splitlines()[1:]] == ["revoked", "allowed"]
    assert "in place of its revoked key" in keys("make", "beta")
    assert "did you mean 'alpha'" in keys("revoke", "alpah", status=2)
    assert "pilotage keys make" in keys("list", "--keys", "elsewhere", status=2)


def test_only_what_is_surely_this_computer_counts_as_private():
    private = ["tcp://127.0.0.1:1", "tcp://127.8.0.1:*", "tcp://[::1]:1", "tcp://localhost:1", "ipc://a"]
    hosts = ["0.0.0.0", "*", "[::]", "eth0", "192.0.2.1", "localhost.example", "127.0.0.1.example", "127.0.0.1:0;a"]
    assert not any(map(reaches_network, private)) and all(map(is_address, private))
    assert all(reaches_network(f"tcp://{host}:1") for host in hosts)
    assert not any(map(is_address, ["station", "tcp://a", "tcp://:1", "tcp://a:70000", "udp://a:1", "inproc://a"]))

"""The rules on Host and Origin, with no socket."""

import pytest
from flask import Flask
from werkzeug.exceptions import HTTPException

from station.web.auth import HttpAuth


def status_of(bound, host, **headers):
    auth = HttpAuth(bound, is_loopback=bound == "127.0.0.1")
    headers = {"Host": host, "Authorization": f"Bearer {auth.token}"} | headers
    with Flask(__name__).test_request_context("/api/state", headers=headers):
        try:
            auth.check_request()
        except HTTPException as error:
            return error.code
    return 200


@pytest.mark.parametrize(
    ("host", "on_loopback", "off_loopback"),
    [
        *[(host, 200, 200) for host in ("localhost:8577", "127.0.0.1", "[::1]:8577")],
        *[(host, 403, 200) for host in ("192.0.2.7:8577", "[2001:db8::7]:80", "BENCH:8577", "bench.local", "lab.test")],
        *[(host, 403, 403) for host in ("bench.other.test", "192.0.2.7.other.test", "a@192.0.2.7", "bench:x", "")],
    ],
)
def test_hosts(monkeypatch, host, on_loopback, off_loopback):
    monkeypatch.setattr("socket.gethostname", lambda: "Bench")
    assert (status_of("127.0.0.1", host), status_of("lab.test", host)) == (on_loopback, off_loopback)


def test_off_loopback_the_origin_must_be_the_host_and_the_token_is_still_needed():
    host = "192.0.2.7:8577"
    assert status_of("192.0.2.7", host, Origin=f"http://{host}") == 200
    for origin in ("http://192.0.2.8:8577", "http://192.0.2.7", "http://localhost:8577", "null", ""):
        assert status_of("192.0.2.7", host, Origin=origin) == 403
    assert status_of("192.0.2.7", host, Authorization="") == 401

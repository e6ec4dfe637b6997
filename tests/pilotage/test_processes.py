import fcntl
import subprocess
import sys
from contextlib import closing, suppress

from pilotage.processes import Worker
from tests.waiting import wait_for

BUSY_WORKER = """
import fcntl, time
from pilotage.processes import pipe_to_parent

pipe = pipe_to_parent()
held = open(__file__)
fcntl.flock(held, fcntl.LOCK_EX)
pipe.send(2 * pipe.recv())
time.sleep(300)
"""


def test_a_worker_answers_and_is_ended_by_closing(tmp_path):
    (tmp_path / "worker.py").write_text(BUSY_WORKER)
    with closing(Worker(str(tmp_path / "worker.py"))) as worker:
        worker.pipe.send(21)
        assert worker.pipe.recv() == 42
    assert worker.process.returncode < 0


def test_a_busy_worker_does_not_outlive_its_parent(tmp_path):
    (script := tmp_path / "worker.py").write_text(BUSY_WORKER)
    parent = "import os, sys, pilotage.processes as p; w = p.Worker(sys.argv[1]); w.pipe.send(1); w.pipe.recv()"
    subprocess.run([sys.executable, "-c", f"{parent}; os._exit(0)", script], check=True, timeout=60)

    def has_released_its_lock():
        with script.open() as file, suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True

    assert wait_for(has_released_its_lock)

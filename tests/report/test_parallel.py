import subprocess
import sys

PROGRAM = """
import time
from mmrm_pipeline.report.parallel import run_tasks

def wait():
    print("started", flush=True)
    time.sleep(100)

if __name__ == "__main__":
    run_tasks([wait, wait], 2)
"""


def test_workers_end_when_their_parent_is_killed(tmp_path):
    (tmp_path / "parent.py").write_text(PROGRAM)
    with subprocess.Popen([sys.executable, tmp_path / "parent.py"], stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().startswith(b"started")
        run.kill()
        run.communicate(timeout=60)  # returns once no process holds the pipe
    assert run.returncode != 0

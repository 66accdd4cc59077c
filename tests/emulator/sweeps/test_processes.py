"""Sweeps as users start and stop them, with real processes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import meshmend
from meshmend import InputError, Step
from meshmend.emulator.sweeps.folder.reading import read_sweep

SCENARIO = """
code = { family = "pm-msr", n = 9, k = 4, d = 6 }
data.size = "4 KiB"
repair.slice = 32
[sweep]
repeats = 8
[sweep.axes]
"topology.source" = ["net.txt", "regular:24,3", "path:3"]
"repair.strategy" = ["af", "ip"]
"""
ROWS = 48

# Python imports this as it starts. A worker runs one batch, and then waits for the file `open`.
SITECUSTOMIZE = """
import os, pathlib, sys, time

if any(word.endswith(("worker", "popen_loky_posix")) for word in sys.orig_argv):
    from meshmend.emulator.sweeps.workers import batch

    gate, run_batch, batches = pathlib.Path(__file__).parent, batch.run_batch, []

    def run_when_open(*arguments):
        while batches and not (gate / "open").exists():
            (gate / f"{os.getpid()}.waiting").touch()
            time.sleep(0.01)
        batches.append(arguments)
        return run_batch(*arguments)

    batch.run_batch = run_when_open
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "net.txt").write_text("".join(f"{n} {(n + 1) % 12}\n" for n in range(12)))
    (folder / "sweep.toml").write_text(SCENARIO)
    return folder / "sweep.toml"


@pytest.fixture(scope="module")
def expected(file, scheduler):
    return meshmend.sweep(file, scheduler=scheduler)


@pytest.fixture
def gate(tmp_path, monkeypatch):
    """Keeps a sweep from ending before the test has disturbed it, however slow the test is."""
    folder = tmp_path / "gate"
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    return folder


@pytest.fixture
def start(tmp_path):
    started = []

    def start_python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        with (tmp_path / "output.txt").open("a") as output:
            options = {"stdout": output, "stderr": output, "start_new_session": True}
            started.append(psutil.Popen(command, cwd=tmp_path, **options))
        return started[-1]

    yield start_python
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def lines(folder):
    log = folder / "rows.jsonl"
    return log.read_bytes().count(b"\n") if log.exists() else 0


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def is_worker(process):
    return not is_gone(process) and "--process-name" in process.cmdline()


def test_a_sweep_opens_no_socket_and_outlives_ctrl_c_a_kill_and_a_dead_worker(
    start, file, expected, gate, tmp_path, monkeypatch
):
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))

    def under_way(workers):
        before = lines(out)
        running = start("-m", "meshmend", "sweep", file, "--out", out, "--workers", workers)
        wait_until(lambda: lines(out) > before)
        children = list(filter(is_worker, running.children(recursive=True)))
        assert len(children) == workers
        return running, children

    running, workers = under_way(2)
    children = running.children(recursive=True)
    assert [
        each for process in (running, *children) for each in process.net_connections("all")
    ] == []
    with pytest.raises(InputError, match="another run or sweep is writing"):
        meshmend.sweep(file, out=out)
    assert list(scratch.iterdir())
    running.kill()
    wait_until(lambda: all(map(is_gone, children)))
    assert list(scratch.iterdir()) == []

    running, workers = under_way(1)
    children = running.children(recursive=True)
    os.killpg(running.pid, signal.SIGINT)  # as a terminal does
    assert running.wait() == 130
    assert all(map(is_gone, workers))
    wait_until(lambda: all(map(is_gone, children)))
    assert (tmp_path / "output.txt").read_text().splitlines() == [
        "interrupted: the finished rows are saved, and the same command resumes"
    ]

    running, (worker,) = under_way(1)
    worker.kill()
    assert lines(out) < ROWS
    (gate / "open").touch()
    assert running.wait() == 1
    assert (read_sweep(out).table, lines(out)) == (expected, ROWS)
    assert list(scratch.iterdir()) == []


def test_a_users_scheduler_loses_a_worker_in_mid_sweep(start, file, expected, gate, tmp_path):
    from distributed import Client

    out, contact = tmp_path / "out", tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    options += ["--scheduler-file", contact]
    start("-m", "dask", "scheduler", "--port", 0, *options)
    workers = [start("-m", "dask", "worker", "--no-nanny", "--nthreads", 1, *options) for _ in "ab"]
    wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        running = start("-m", "meshmend", "sweep", file, "--out", out, "--scheduler", address)
        wait_until(lambda: lines(out) and any(gate.glob("*.waiting")))
        next(each for each in workers if (gate / f"{each.pid}.waiting").exists()).kill()
        assert lines(out) < ROWS
        (gate / "open").touch()
        assert running.wait() == 1
        assert len(client.nthreads()) == 1
    assert (read_sweep(out).table, lines(out)) == (expected, ROWS)


def test_a_script_needs_no_guard_and_may_run_an_event_loop_as_a_notebook_does(tmp_path):
    (tmp_path / "script.py").write_text(
        "import asyncio, meshmend\n"
        "async def cell():\n"
        "    print(meshmend.sweep('paper-tree')['symbols'].to_pylist())\n"
        "asyncio.run(cell())\n"
    )
    (tmp_path / "work").mkdir()  # whose files must not stand in for a worker's modules
    (tmp_path / "work/signal.py").write_text("raise SystemExit('shadowed')")
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(
        command, cwd=tmp_path / "work", capture_output=True, text=True, timeout=90
    )
    assert (done.stdout, done.stderr) == ("[10.0, 10.0]\n", "")


def test_a_run_that_kills_its_worker_is_the_only_one_to_fail(scenario, capfd):
    sweeping = os.getpid()

    def planner(problem):
        if os.getpid() != sweeping:
            os.write(1, b"kept from the sweep's output")
            if problem.root == "1":
                os.kill(os.getpid(), signal.SIGKILL)
        return Step(problem.root, [Step(problem.holders[at]) for at in problem.available])

    tables = {"topology": {"source": "complete:5"}, "event": [{"kind": "fail"}]}
    swept = scenario({"event.0.node": [0, 1, 2]}, **tables)
    table = meshmend.sweep(swept, workers=1, planner=planner)
    assert table["status"].to_pylist() == ["ok", None, "ok"]
    assert "each worker that tried this run died" in table["error"][1].as_py()
    assert capfd.readouterr() == ("", "")


def test_workers_that_cannot_start_blame_no_run(gate, tmp_path):
    (gate / "sitecustomize.py").write_text(
        "import os, sys\nif '--process-name' in sys.orig_argv: os._exit(1)"
    )
    with pytest.raises(InputError, match="the workers die as they start"):
        meshmend.sweep("paper-tree", workers=1, out=tmp_path / "out")
    assert lines(tmp_path / "out") == 0

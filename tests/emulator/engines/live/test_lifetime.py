"""However a run ends, its processes and its files end with it."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time

import psutil
import pytest
import tomli_w

import meshmend
from meshmend.emulator.engines.live.controller.engine import LiveRun
from tests.emulator.engines.live.support import scenario

PATIENCE_S = 60
NODES = 5  # the root and its four helpers


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def sockets(nodes, status):
    return [each for node in nodes for each in node.net_connections() if each.status == status]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def new_processes():
    """Lists those that began during the test. An earlier sweep leaves its resource trackers."""
    before = set(psutil.Process().children(recursive=True))
    return lambda: set(psutil.Process().children(recursive=True)) - before


@pytest.fixture
def endless_run(tmp_path, scratch):
    """The command, its fork server and its connected nodes. Afterwards nothing may be left."""
    path = tmp_path / "endless.toml"
    path.write_text(tomli_w.dumps(scenario(bandwidth="1 kbit/s")))
    arguments = [sys.executable, "-m", "meshmend", "run", path, "--engine", "live"]
    with psutil.Popen(arguments, stderr=subprocess.PIPE, text=True, process_group=0) as command:
        try:
            wait_until(lambda: len(command.children(recursive=True)) == 1 + NODES)
            (server,) = command.children()
            nodes = server.children()
            wait_until(lambda: len(sockets(nodes, psutil.CONN_ESTABLISHED)) == 2 * (NODES - 1))
            assert len(list(scratch.glob("*/*/*.rows"))) > 0
            yield command, server, nodes
            wait_until(lambda: all(map(is_gone, [command, server, *nodes])))
            assert list(scratch.iterdir()) == []
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                command.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_signal_to_the_command_leaves_nothing(endless_run, number):
    command, _server, _nodes = endless_run
    os.killpg(command.pid, number)
    assert "Traceback" not in command.communicate(timeout=PATIENCE_S)[1]


def test_a_node_that_dies_unasked_ends_the_run(endless_run):
    command, _server, nodes = endless_run
    nodes[0].kill()
    assert "error: the " in command.communicate(timeout=PATIENCE_S)[1]
    assert command.returncode == 2


def test_the_nodes_end_with_their_fork_server(endless_run):
    command, server, _nodes = endless_run
    server.kill()
    assert "fork server was killed by signal 9" in command.communicate(timeout=PATIENCE_S)[1]


def before_the_clock_starts(monkeypatch, action):
    run = LiveRun.run
    monkeypatch.setattr(LiveRun, "run", lambda live: (action(), run(live)))


def test_strangers_are_shut_out_and_the_run_goes_on(scratch, new_processes, monkeypatch):
    def knock():
        listeners = [each.laddr for each in sockets(new_processes(), psutil.CONN_LISTEN)]
        assert [address.ip for address in listeners] == ["127.0.0.1"] * NODES
        for address in listeners:
            with socket.create_connection(address, PATIENCE_S) as stranger:
                stranger.sendall(bytes(40))
                assert stranger.recv(1) == b""

    before_the_clock_starts(monkeypatch, knock)
    assert meshmend.run(scenario(), engine="live").ok
    assert new_processes() == set()
    assert list(scratch.iterdir()) == []


def test_an_error_in_a_node_is_raised_with_its_cause(scratch, new_processes, monkeypatch):
    def take_the_roots_folder_away():
        (folder,) = scratch.glob("*/0")
        folder.rename(folder.with_name("moved"))

    before_the_clock_starts(monkeypatch, take_the_roots_folder_away)
    with pytest.raises(ChildProcessError, match=r"(?s)vertex '0' failed.*FileNotFoundError"):
        meshmend.run(scenario(), engine="live")
    assert new_processes() == set()
    assert list(scratch.iterdir()) == []

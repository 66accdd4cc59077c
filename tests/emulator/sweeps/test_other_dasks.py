"""The user's Dask configuration, and schedulers and workers that have other releases."""

import os
import subprocess
import sys
from copy import deepcopy

import distributed
import pytest
from distributed import Client, KilledWorker, Scheduler, versions

from meshmend import InputError
from meshmend.emulator.sweeps.workers.scheduler import DaskWorkers

PYTHON = ".".join(map(str, sys.version_info[:3]))
OURS = f"and this is Python {PYTHON} with distributed {distributed.__version__};"


def test_a_configuration_that_dask_cannot_import_with_is_one_line(tmp_path, scheduler):
    (tmp_path / "dask.yaml").write_text("distributed: [")
    command = [sys.executable, "-m", "meshmend", "sweep", "paper-tree", "--out", tmp_path / "out"]
    command += ["--scheduler", scheduler]
    environment = os.environ | {"DASK_CONFIG": str(tmp_path / "dask.yaml")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=90)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "dask.yaml' is malformed" in line


def report(python=PYTHON, release=distributed.__version__):
    found = deepcopy(versions.get_versions())
    found["host"]["python"] = f"{python}.final.0"
    found["packages"]["distributed"] = release
    return found


@pytest.fixture
def pretend(monkeypatch):
    """Changes what the scheduler or the workers report."""
    get_versions = Client.get_versions

    def change(who, **releases):
        def changed(client):
            found = get_versions(client)
            other = report(**releases)
            if who == "scheduler":
                return found | {"scheduler": other}
            return found | {"workers": dict.fromkeys(found["workers"], other)}

        monkeypatch.setattr(Client, "get_versions", changed)

    return change


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_another_python_is_refused(sweep, pretend, who):
    pretend(who, python="3.10.4")
    with pytest.raises(InputError, match=f"the {who} at .* has Python 3.10.4 with .*{OURS}"):
        sweep("paper-tree")


def test_another_patch_release_of_python_passes(sweep, pretend, capsys):
    pretend("scheduler", python=f"{PYTHON.rpartition('.')[0]}.99")
    assert sweep("paper-tree")["symbols"].to_pylist() == [10, 10]
    assert capsys.readouterr().err == ""


def test_another_dask_that_works_gives_rows_and_a_warning(sweep, pretend, capsys):
    pretend("scheduler", release="2024.1.0")
    assert sweep("paper-tree")["symbols"].to_pylist() == [10, 10]
    (line,) = capsys.readouterr().err.splitlines()
    assert f"distributed 2024.1.0, {OURS}" in line


@pytest.mark.parametrize("failure", [TypeError("garbled"), KilledWorker("batch", None, 3)])
def test_another_dask_that_fails_is_blamed_and_the_runs_are_not(
    sweep, pretend, monkeypatch, failure
):
    def fail(_workers, _future):
        raise failure

    pretend("worker", release="2024.1.0")
    monkeypatch.setattr(DaskWorkers, "_fetch", fail)
    with pytest.raises(InputError, match=f"the worker at .* distributed 2024.1.0, {OURS}"):
        sweep("paper-tree")


def test_a_scheduler_too_old_to_greet_the_client_is_named(sweep, scheduler, monkeypatch):
    def identity(**_arguments):
        raise TypeError("unexpected keyword argument")

    (server,) = (x for x in Scheduler._instances if x.status.name == "running")
    monkeypatch.setitem(server.handlers, "identity", identity)
    monkeypatch.setitem(server.handlers, "versions", lambda: report(release="2024.1.0"))
    with pytest.raises(InputError, match=f"scheduler at {scheduler} .* 2024.1.0, {OURS}"):
        sweep("paper-tree")

"""The package as users get it: built, installed away from the checkout, and run from elsewhere."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import meshmend

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SOURCES = ("meshmend", "codes", "nodes", "emulator", "configs")
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*command, **keys):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keys)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def copy(tmp_path):
    """So that building leaves nothing in the checkout."""
    for name in SOURCES:
        shutil.copytree(
            ROOT / name,
            tmp_path / "copy" / name,
            symlinks=True,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "copy")
    return tmp_path / "copy"


def wheel_through_sdist(copy):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", copy.parent / "dist", copy)
    return next((copy.parent / "dist").glob("*.whl"))


def git_url(copy):
    if not shutil.which("git"):
        pytest.skip("needs git")
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    call(*git, "init")
    call(*git, "add", ".")
    call(*git, "commit", "--no-gpg-sign", "-m", "test")
    return f"git+{copy.as_uri()}"


@pytest.mark.parametrize("make_source", [wheel_through_sdist, git_url])
def test_an_installed_package_is_whole_and_runs_the_shipped_scenarios(copy, tmp_path, make_source):
    site = tmp_path / "site"
    expected = {
        path.relative_to(copy)
        for name in SOURCES[1:]
        for path in (copy / name).rglob("*")
        if path.is_file()
    }
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, make_source(copy))
    shutil.rmtree(copy)
    assert {path for path in expected if not (site / "meshmend" / path).is_file()} == set()

    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = call(sys.executable, "-c", "import meshmend.codes as c; print(c.__file__)", **away)
    assert Path(where.strip()).is_relative_to(site)
    for name in ("geant", "paper-tree"):
        result = json.loads(
            call(sys.executable, site / "bin" / "meshmend", "run", name, "--json", **away)
        )
        assert [operation["verified"] for operation in result["operations"]] == [True, True]


def test_the_extra_all_names_every_other_extra():
    extras = PROJECT["project"]["optional-dependencies"]
    (named,) = extras["all"]
    assert set(named.removeprefix("meshmend[").removesuffix("]").split(",")) == set(extras) - {
        "all"
    }


def test_the_two_version_numbers_agree():
    assert meshmend.__version__ == PROJECT["project"]["version"]


def test_a_plain_run_imports_no_heavy_library():
    script = "import sys, meshmend; meshmend.run('geant'); print(*sys.modules)"
    loaded = set(call(sys.executable, "-c", script).split())
    assert "simpy" in loaded
    assert not loaded & {"galois", "numba", "scipy", "distributed", "pyarrow", "matplotlib"}

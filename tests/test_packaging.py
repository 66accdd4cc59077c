"""The package as users get it: built, installed away from the checkout, and run from elsewhere."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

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
    (copy / "nodes" / "new").mkdir()  # a subpackage needs no mention in pyproject.toml
    (copy / "nodes" / "new" / "__init__.py").touch()
    expected = {
        path.relative_to(copy)
        for name in SOURCES[1:]
        for path in (copy / name).rglob("*")
        if path.is_file()
    }
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, make_source(copy))
    shutil.rmtree(copy)
    assert {path for path in expected if not (site / "meshmend" / path).is_file()} == set()
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "meshmend",
    }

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


@pytest.mark.parametrize("lock", ["all.txt", "dev.txt"])
@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize(
    "machine", ["linux x86_64", "darwin x86_64", "darwin arm64", "win32 AMD64"]
)
def test_a_lock_pins_each_package_once_and_within_its_bounds(lock, python, machine):
    where = dict(zip(("sys_platform", "platform_machine"), machine.split(), strict=True))
    where |= {"python_version": python, "python_full_version": f"{python}.0"}

    def applying(lines):
        return [x for x in map(Requirement, lines) if not x.marker or x.marker.evaluate(where)]

    pins = applying((ROOT / "requirements" / lock).read_text().splitlines())
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins if not pin.url}
    assert len(versions) == len(pins)
    project = PROJECT["project"]
    extras = project["optional-dependencies"]
    wanted = applying(project["dependencies"] + extras["sweep"] + extras["report"])
    assert [each for each in wanted if versions[each.name] not in each.specifier] == []
    if machine == "darwin x86_64":  # the last releases with wheels
        assert versions["llvmlite"].startswith("0.45.")
        assert versions["numba"].startswith("0.62.")


def test_the_two_version_numbers_agree():
    assert meshmend.__version__ == PROJECT["project"]["version"]


def test_a_plain_run_imports_no_heavy_library():
    script = "import sys, meshmend; meshmend.run('geant'); print(*sys.modules)"
    loaded = set(call(sys.executable, "-c", script).split())
    assert "simpy" in loaded
    assert not loaded & {"galois", "numba", "scipy", "distributed", "pyarrow", "matplotlib"}

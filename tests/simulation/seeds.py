"""Checks one seed, and leaves a scenario file that replays it if it fails."""

import tempfile
from pathlib import Path

import tomli_w

from tests.simulation.checks import check
from tests.simulation.scenarios import generate


def check_seed(seed):
    scenario = generate(seed)
    try:
        return check(scenario)
    except Exception as error:
        path = Path(tempfile.mkdtemp(prefix="meshmend-")) / f"seed-{seed}.toml"
        path.write_text(tomli_w.dumps(scenario))
        raise AssertionError(
            f"seed {seed}: {error!r}; replay it with: meshmend run {path}"
        ) from error

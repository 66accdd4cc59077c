import pytest

from tests.traced_runs import SCENARIOS, traced


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """The folder of each scenario's run. Tests copy one before they change it."""
    folders = {name: tmp_path_factory.mktemp("run") for name in SCENARIOS}
    for name, folder in folders.items():
        traced(SCENARIOS[name], folder)
    return folders

import pytest

from tests.topology_loading import load


@pytest.fixture
def read(tmp_path):
    """Load this text as a file. The default name has no extension, so the content decides."""

    def load_text(text, name="net", **table):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return load(tmp_path / name, **table)

    return load_text

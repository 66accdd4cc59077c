import json

import pytest
import tomli_w


@pytest.fixture
def command(command):
    def run(*arguments, status=0):
        ended, out, err = command(*arguments)
        assert ended == status, err
        return json.loads(out) if "--json" in arguments and not status else out + err

    return run


@pytest.fixture
def advise(command, tmp_path):
    """Advice on a scenario with these tables. 5,040 bytes need no padding in small codes."""

    def run(topology, code, *options, status=0, **tables):
        topology = {"source": topology} if isinstance(topology, str) else topology
        scenario = {"topology": topology, "code": code, "data": {"size": 5040}} | tables
        (tmp_path / "asked.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
        return command("advise", tmp_path / "asked.toml", *options, status=status)

    return run

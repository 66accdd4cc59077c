import json

import pytest
import tomli_w

from meshmend.emulator.cli.app import main


@pytest.fixture
def command(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == status, err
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

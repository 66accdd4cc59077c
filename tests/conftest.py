import pytest

from meshmend.emulator.cli.app import main


@pytest.fixture
def command(capsys):
    """Runs `meshmend` with these arguments: its exit status, output and error output."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return call

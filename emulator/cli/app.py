"""The `meshmend` command: finds the subcommand, and turns bad input into exit status 2."""

import atexit
import gc
import importlib
import os
import sys
from typing import Annotated

import typer

from meshmend.emulator.common.terminal import plain, spell_out_missing_letters
from meshmend.errors import InputError, InternalError, on_command_line
from meshmend.version import __version__

# Each names a module of this package that holds a function `command`.
COMMANDS = ("run", "paper", "code", "topology", "sweep", "durability", "advise", "trace", "report")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"meshmend {__version__}")
        raise typer.Exit


def build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def _meshmend(
        _version: Annotated[
            bool,
            typer.Option("--version", callback=_show_version, help="Show the version and exit."),
        ] = False,
    ) -> None:
        """Emulate erasure-code repair on real network graphs, with real bytes."""

    # Importing only the command that was asked for keeps start-up short.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(importlib.import_module(f"{__package__}.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # No work here is floating-point algebra, and idle BLAS threads cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or Python would search a large run's objects once more, in vain
    spell_out_missing_letters()
    before = on_command_line.set(True)
    try:
        try:
            build_app(arguments)(arguments, prog_name="meshmend")
        finally:
            on_command_line.reset(before)
            _flush()
    except (InputError, OSError, MemoryError) as error:
        lines = "\n".join(plain(line) for line in _explain(error).split("\n"))
        print(f"error: {lines}", file=sys.stderr)
        sys.exit(2)
    except InternalError as error:
        fix = "this is a fault in meshmend, so please report it with the scenario"
        print(f"internal error: {plain(str(error))}; {fix}", file=sys.stderr)
        sys.exit(3)


def _flush() -> None:
    """At exit, Python would report a failure here in its own words."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # `head` has seen enough
            raise


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return 'out of memory; use less data, or data.payload = "none"'
    if isinstance(error, OSError):
        from meshmend.emulator.files.output import explain

        return explain(error)
    return str(error)

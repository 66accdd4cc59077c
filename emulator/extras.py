"""Optional dependencies: a missing one is named with the command that installs it."""

from importlib.util import find_spec

from meshmend.errors import InputError


def require_extra(extra: str, *modules: str) -> None:
    """Raise an InputError unless these top-level modules are installed. Nothing is imported."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"this needs {' and '.join(missing)}, from the {extra} extra; "
            f'in meshmend\'s source folder, run: pip install ".[{extra}]"'
        )

"""What a sweep makes of the user's Dask configuration.

Settings under `distributed` are written for the user's own clusters. A preload script, an idle
timeout or a contact address would break the sweep's private one, so that runs on Dask's defaults.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from meshmend.errors import InputError

_WHERE = "the DASK_ variables and the YAML files in ~/.config/dask and /etc/dask"
_LOCAL: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def starting_dask() -> Iterator[None]:
    """Dask applies its configuration as it is imported and started, and may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"Dask could not start ({cause}); check its installation, and its settings in {_WHERE}"
        ) from None


@contextmanager
def local_settings() -> Iterator[None]:
    import dask.config
    import distributed  # noqa: F401  (adds its defaults to Dask's)

    # To run in the clear would defeat this setting's purpose.
    if dask.config.get("distributed.comm.require-encryption", None):
        raise InputError(
            "Dask's setting distributed.comm.require-encryption is on, and a local sweep uses "
            "plain TCP on 127.0.0.1; set DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False for "
            "this command, or give the tls:// address of a scheduler"
        )
    defaults = dask.config.merge(*dask.config.defaults)["distributed"]
    with dask.config.set(distributed=defaults), dask.config.set(_LOCAL):
        yield

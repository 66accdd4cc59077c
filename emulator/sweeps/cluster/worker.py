"""A local Dask worker, as a program. Its standard input brings the scheduler's address.

It ends when that input does, which the system sees to even if the sweep is killed.
"""

import asyncio
import gc
import importlib
import os
import shutil
import sys
import threading

from distributed import Worker

from meshmend.emulator.sweeps.cluster.client import LOOPBACK, local_settings


async def _serve(address: str) -> None:
    worker = Worker(
        address,
        nthreads=1,
        memory_limit=0,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
    )

    def end_with_the_sweep() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        shutil.rmtree(worker.local_directory, ignore_errors=True)
        os._exit(0)  # a run that is under way cannot be interrupted

    threading.Thread(target=end_with_the_sweep, daemon=True).start()
    await worker
    await worker.finished()  # type: ignore[no-untyped-call]
    os._exit(0)


def main() -> None:
    # These load while the scheduler starts, and the collector need never look at them again.
    for module in ("sweeps.cluster.batch", "engines.sim.engine"):
        importlib.import_module(f"meshmend.emulator.{module}")
    gc.freeze()
    if address := sys.stdin.readline().strip():
        with local_settings():
            asyncio.run(_serve(address))


if __name__ == "__main__":
    main()

"""From LLVM IR to machine code for this CPU. Importing this module loads LLVM."""

import functools
from typing import Any

import llvmlite.binding as llvm

from meshmend.codes.kernel.loops import ENTRY_POINT

_engines: list[Any] = []  # An engine owns its machine code, so none is ever dropped.


@functools.cache
def cpu_features() -> dict[str, bool]:
    """What this CPU and its operating system support, by LLVM's names."""
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # Some systems do not say; their baseline is always safe.
        return {}


def compile_function(source: str) -> int:
    """Compile a module of `loops`, and return the address of its function."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ",".join(f"{'+' if has else '-'}{name}" for name, has in cpu_features().items())
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name() if features else "", features=features, jit=True
    )
    module = llvm.parse_assembly(source, llvm.create_context())
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY_POINT))

"""From LLVM IR to machine code for this CPU. Importing this module loads LLVM."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm

from meshmend.codes.kernel.loops import ENTRY_POINT

_METH_FASTCALL = 0x80  # The arguments come as a C array.

_kept: list[Any] = []  # What machine code and builtins live in, which is never dropped.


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
    _kept.append(engine)
    return int(engine.get_function_address(ENTRY_POINT))


def compile_builtin(source: str) -> Callable[..., object]:
    """The same, for a function that Python calls as it does those of a C extension."""
    name = ctypes.create_string_buffer(ENTRY_POINT.encode())
    fields = ctypes.addressof(name), compile_function(source), _METH_FASTCALL, None
    definition = (ctypes.c_void_p * 4)(*fields)  # a PyMethodDef
    _kept.append((name, definition))
    new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    builtin: Callable[..., object] = new(("PyCFunction_NewEx", ctypes.pythonapi))(definition, 0, 0)
    return builtin

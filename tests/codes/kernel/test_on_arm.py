"""The `portable` path's ARM machine code, run by Unicorn on any processor."""

import ctypes
import struct

import llvmlite.binding as llvm
import numpy as np
import pytest
import unicorn
from unicorn import arm64_const as arm

from meshmend.codes.kernel import loops
from meshmend.codes.kernel.paths import VECTOR_PATHS
from meshmend.codes.kernel.program import Program
from tests.codes.field_oracle import product, random_bytes

PATH = VECTOR_PATHS["portable"]
PAGE = 4096
# Below the addresses that a host gives to its arrays.
CODE, STACK_TOP, RETURN = 0x10000, 0xF0000, 0xF8000
OWN_BYTES = 0xF0000


def machine_code(source, cpu):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(cpu=cpu)
    binary = llvm.ObjectFileRef.from_data(machine.emit_object(llvm.parse_assembly(source)))
    sections = {each.name(): each.data() for each in binary.sections() if each.size()}
    assert b".rela.text" not in sections, "the code would need linking"
    return sections[b".text"]


class ArmKernel:
    """The emulated processor sees the host's arrays at their own addresses, and no other page."""

    def __init__(self, cpu):
        self.tables = np.ascontiguousarray(PATH.tables())
        heights = range(1, len(PATH.vectors) + 1)
        sources = [loops.driver_source(), *(loops.band_source(PATH, h) for h in heights)]
        self.functions = [machine_code(source, cpu) for source in sources]

    def address(self, function):
        return CODE + sum(map(len, self.functions[:function]))

    def multiply(self, matrix, rows, out):
        program = Program(matrix, PATH, self.tables, self.address)
        cpu = unicorn.Uc(unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM64_MAX)  # Apple's code has three-way XOR
        cpu.mem_map(CODE, OWN_BYTES)
        cpu.mem_write(CODE, b"".join(self.functions))

        arrays = [self.tables, program.records, rows, out]
        arrays += [array for bands in program._groups for array in (bands.targets, bands.terms)]
        spans = [np.lib.array_utils.byte_bounds(array) for array in arrays]
        for array in (rows, out):  # The driver reads numpy's struct, the shape and the strides.
            spans.append((id(array), id(array) + np.ndarray.__basicsize__))
            pointers = struct.unpack("2P", ctypes.string_at(id(array) + loops._SHAPE, 16))
            spans += [(pointer, pointer + 16) for pointer in pointers]
        for page in {p for low, high in spans for p in range(low - low % PAGE, high, PAGE)}:
            cpu.mem_map(page, PAGE)
            cpu.mem_write(page, ctypes.string_at(page, PAGE))

        registers = {
            arm.UC_ARM64_REG_X0: program.records.ctypes.data,
            arm.UC_ARM64_REG_X1: id(rows),
            arm.UC_ARM64_REG_X2: id(out),
            arm.UC_ARM64_REG_SP: STACK_TOP,
            arm.UC_ARM64_REG_LR: RETURN,
            arm.UC_ARM64_REG_CPACR_EL1: 3 << 20,  # turns the vector unit on
        }
        for register, value in registers.items():
            cpu.reg_write(register, value)
        cpu.emu_start(self.address(0), RETURN, timeout=60 * unicorn.UC_SECOND_SCALE)
        assert cpu.reg_read(arm.UC_ARM64_REG_PC) == RETURN
        low, high = np.lib.array_utils.byte_bounds(out)
        ctypes.memmove(low, bytes(cpu.mem_read(low, high - low)), high - low)


@pytest.fixture(scope="module", params=["generic", "apple-m1"])
def kernel(request):
    return ArmKernel(request.param)


def test_every_pair_of_elements_multiplies_as_in_galois(kernel):
    elements = np.arange(256, dtype=np.uint8)
    column, row = elements[:, None], elements[None]
    out = np.zeros((256, 256), np.uint8)
    kernel.multiply(column, row, out)
    assert np.array_equal(out, product(column, row))


def test_bands_of_every_height_fill_their_own_columns_at_any_alignment(kernel):
    rng = np.random.default_rng(1)
    dense = [(rng.integers(1, 256, (h, 1 + h), np.uint8), 63 + h * h) for h in range(1, 10)]
    sparse = random_bytes(rng, 6, 9, density=np.array([[0], [0.2], [0.2], [1], [1], [0.4]]))
    deep = random_bytes(rng, 3, 70)  # spans several tiles
    for matrix, width in [*dense, (sparse, 333), (deep, 4200)]:
        read, write = rng.integers(1, 65, 2)
        rows = random_bytes(rng, matrix.shape[1], width + 64)[:, read : read + width]
        canvas = np.full((len(matrix), width + 70), 0xAA, np.uint8)
        expected = canvas.copy()
        expected[:, write : write + width] = product(matrix, rows)
        kernel.multiply(matrix, rows, canvas[:, write : write + width])
        assert np.array_equal(canvas, expected), matrix.shape

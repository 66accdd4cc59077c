import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding as llvm
import numpy as np
import pytest

from meshmend.codes import kernel
from meshmend.codes.kernel import compiler, dispatch, loops, matmul, native
from meshmend.codes.kernel.paths import VECTOR_PATHS, Gfni
from meshmend.errors import InputError
from tests.codes.field_oracle import product, random_bytes


class EmulatedGfni(Gfni):
    """The GFNI path's own tables and loops, with its one instruction spelt out for any CPU.

    GF2P8AFFINEQB: bit i of a result byte is the parity of (input byte AND byte 7-i of the
    matrix in its 64-bit lane).
    """

    declarations = """
        declare i8 @llvm.ctpop.i8(i8)
        define internal <64 x i8> @affine(<64 x i8> %x, <64 x i8> %m, i8 %constant) noinline {
        entry:
            br label %loop
        loop:
            %n = phi i32 [0, %entry], [%n.next, %loop]
            %y = phi <64 x i8> [zeroinitializer, %entry], [%y.next, %loop]
            %lane = lshr i32 %n, 3
            %i = and i32 %n, 7
            %lane.end = or i32 %lane, 7
            %at = sub i32 %lane.end, %i
            %input = extractelement <64 x i8> %x, i32 %lane
            %row = extractelement <64 x i8> %m, i32 %at
            %both = and i8 %input, %row
            %ones = call i8 @llvm.ctpop.i8(i8 %both)
            %parity = and i8 %ones, 1
            %shift = trunc i32 %i to i8
            %bit = shl i8 %parity, %shift
            %old = extractelement <64 x i8> %y, i32 %lane
            %new = or i8 %old, %bit
            %y.next = insertelement <64 x i8> %y, i8 %new, i32 %lane
            %n.next = add i32 %n, 1
            %more = icmp ult i32 %n.next, 512
            br i1 %more, label %loop, label %done
        done:
            ret <64 x i8> %y.next
        }"""

    def multiply(self, code, factor, operand):
        name = super().multiply(code, factor, operand)
        code.lines[-1] = code.lines[-1].replace("llvm.x86.vgf2p8affineqb.512", "affine")
        return name


def force(monkeypatch, name):
    monkeypatch.setenv("MESHMEND_KERNEL", name)
    monkeypatch.setattr(kernel, "_dispatcher", dispatch.Dispatcher())


@pytest.fixture(params=dispatch.PATH_NAMES)
def _each_path(request, monkeypatch):
    if request.param not in dispatch.available_paths():
        pytest.skip(f"this processor cannot run {request.param}")
    force(monkeypatch, request.param)


each_path = pytest.mark.usefixtures("_each_path")


def mixed_matrix(rng, height, depth):
    """Dense, sparse and empty rows together."""
    return random_bytes(rng, height, depth, density=rng.choice([0, 0.2, 1, 1], (height, 1)))


def run_python(script, **variables):
    environment = {**os.environ, "MESHMEND_KERNEL": "", **variables}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


@each_path
def test_every_pair_of_elements_multiplies_as_in_galois():
    elements = np.arange(256, dtype=np.uint8)
    column, row = elements[:, None], elements[None]
    assert np.array_equal(matmul(column, row), product(column, row))


@each_path
def test_every_length_and_alignment_fills_exactly_its_own_columns():
    rng = np.random.default_rng(1)
    data = random_bytes(rng, 13, 70_200)
    for width in [*range(1, 530), *range(4090, 4230), 70_001]:
        matrix = mixed_matrix(rng, rng.integers(1, 19), rng.integers(1, 14))
        read, write = rng.integers(1, 65, 2)
        rows = data[: matrix.shape[1], read : read + width]
        canvas = np.full((len(matrix) + 2, width + 130), 0xAA, np.uint8)
        expected = canvas.copy()
        expected[1:-1, write : write + width] = product(matrix, rows)
        matmul(matrix, rows, canvas[1:-1, write : write + width])
        assert np.array_equal(canvas, expected), width


@each_path
def test_a_deep_matrix_spans_many_tiles():
    rng = np.random.default_rng(2)
    matrix, rows = mixed_matrix(rng, 11, 600), random_bytes(rng, 600, 4300)[:, 7:]
    assert np.array_equal(matmul(matrix, rows), product(matrix, rows))


VIEWS = {
    "rows reversed": lambda array: array[::-1],
    "columns reversed": lambda array: array[:, ::-1],
    "column-major": np.asfortranarray,
    "every other column": lambda array: np.repeat(array, 2, axis=1)[:, ::2],
}


@each_path
@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_any_strides_will_do(view):
    rng = np.random.default_rng(3)
    matrix, rows = view(random_bytes(rng, 3, 5)), view(random_bytes(rng, 5, 700))
    out = view(random_bytes(rng, 3, 700))
    assert matmul(matrix, rows, out) is out
    assert np.array_equal(out, product(matrix, rows))
    assert np.array_equal(matmul(matrix, rows), out)


@each_path
def test_inputs_may_be_read_only_and_broadcast():
    matrix = np.frombuffer(bytes(range(1, 7)), np.uint8).reshape(2, 3)
    rows = np.broadcast_to(random_bytes(np.random.default_rng(4), 900), (3, 900))
    assert np.array_equal(matmul(matrix, rows), product(matrix, rows))


@each_path
@pytest.mark.parametrize("shift", [0, 1, 300])
def test_out_may_overlap_the_inputs(shift):
    data = random_bytes(np.random.default_rng(5), 6, 1300)
    matrix, rows, out = data[:, 400:406], data[:, :1000], data[:, shift : shift + 1000]
    expected = product(matrix, rows)
    assert np.array_equal(matmul(matrix, rows, out), expected)


@each_path
def test_out_may_be_the_rows_themselves():
    rng = np.random.default_rng(5)
    matrix, rows = random_bytes(rng, 9, 9), random_bytes(rng, 9, 1300).copy()
    expected = product(matrix, rows)
    assert np.array_equal(matmul(matrix, rows, rows), expected)


@each_path
def test_a_product_keeps_no_reference_to_its_arrays():
    arrays = ONES, np.ones((2, 300), np.uint8), np.ones((2, 300), np.uint8)
    before = list(map(sys.getrefcount, arrays))
    matmul(*arrays)
    assert list(map(sys.getrefcount, arrays)) == before


@each_path
@pytest.mark.parametrize(("height", "depth", "width"), [(0, 3, 300), (3, 0, 300), (3, 3, 0)])
def test_empty_shapes_give_zeros(height, depth, width):
    out = np.ones((height, width), np.uint8)
    matmul(np.ones((height, depth), np.uint8), np.ones((depth, width), np.uint8), out)
    assert np.array_equal(out, np.zeros((height, width)))


@each_path
def test_a_matrix_changed_in_place_is_prepared_again():
    rng = np.random.default_rng(6)
    matrix, rows = random_bytes(rng, 4, 4), random_bytes(rng, 4, 300)
    matmul(matrix, rows)
    matrix[2, 1] ^= 1
    assert np.array_equal(matmul(matrix, rows), product(matrix, rows))


@each_path
def test_threads_get_right_products_while_the_cache_overflows(monkeypatch):
    monkeypatch.setattr(native, "CACHE_BYTES", 10_000)
    rng = np.random.default_rng(7)
    rows = random_bytes(rng, 9, 20_000)
    matrices = [mixed_matrix(rng, 6, 9) for _ in range(30)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda matrix: matmul(matrix, rows), matrices * 4))
    assert np.array_equal(results, [product(matrix, rows) for matrix in matrices] * 4)


def test_prepared_matrices_are_dropped_at_the_limit(monkeypatch):
    monkeypatch.setattr(native, "CACHE_BYTES", 100_000)
    portable = native.NativeKernel(VECTOR_PATHS["portable"])
    rng = np.random.default_rng(8)
    rows, out = random_bytes(rng, 100, 64), np.empty((40, 64), np.uint8)
    for _ in range(50):
        portable.multiply(random_bytes(rng, 40, 100), rows, out)
    assert 0 < sum(program.size for _, program in portable._by_content.values()) <= 100_000


def test_gfni_tables_and_loops_are_right_on_any_processor():
    emulated = native.NativeKernel(EmulatedGfni())
    rng = np.random.default_rng(9)
    dense = [rng.integers(1, 256, (height, 1 + height % 4), np.uint8) for height in range(1, 10)]
    every_element = np.arange(256, dtype=np.uint8).reshape(8, 32)
    for matrix in [*dense, mixed_matrix(rng, 19, 7), every_element]:
        rows = random_bytes(rng, matrix.shape[1], rng.integers(100, 600))
        out = np.empty((len(matrix), rows.shape[1]), np.uint8)
        emulated.multiply(matrix, rows, out)
        assert np.array_equal(out, product(matrix, rows))


@pytest.mark.parametrize(
    ("name", "triple", "instructions"),
    [
        ("gfni", "x86_64-linux-gnu", ["vgf2p8affineqb", "vpternlog"]),
        ("avx2", "x86_64-pc-windows-msvc", ["vpshufb"]),
        ("portable", "aarch64-linux-gnu", ["tbl"]),
        ("portable", "arm64-apple-macosx", ["tbl"]),
    ],
)
def test_paths_compile_to_vector_code_with_only_the_features_they_name(name, triple, instructions):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    path = VECTOR_PATHS[name]
    features = ",".join(f"+{feature}" for feature in path.features)
    machine = llvm.Target.from_triple(triple).create_target_machine(features=features)
    for height in range(1, len(path.vectors) + 1):
        assembly = machine.emit_assembly(llvm.parse_assembly(loops.band_source(path, height)))
        assert [word for word in instructions if word not in assembly] == []


ONES = np.ones((2, 2), np.uint8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 1]], ONES), "matrix must be .* got list"),
        ((ONES.astype(np.int64), ONES), "matrix must be .* int64"),
        ((ONES, ONES.astype(np.int8)), "rows must be .* int8"),
        ((ONES, ONES[0]), "rows must be .* 1-D"),
        ((ONES, ONES[:1]), "multiplies 2 rows, got 1"),
        ((ONES, ONES, bytearray(4)), "out must be .* bytearray"),
        ((ONES, ONES, np.ones((2, 1), np.uint8)), r"shape \(2, 2\), got \(2, 1\)"),
        ((ONES, ONES, np.frombuffer(bytes(4), np.uint8).reshape(2, 2)), "read-only"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        matmul(*arguments)


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        (["gfni", "avx512f", "avx512bw", "avx2"], "gfni"),
        (["gfni", "avx2"], "avx2"),
        (["avx512f", "avx512bw", "avx2"], "avx2"),
        ([], "portable"),
    ],
)
def test_the_fastest_path_with_all_its_features_is_chosen(monkeypatch, features, expected):
    monkeypatch.delenv("MESHMEND_KERNEL", raising=False)
    monkeypatch.setattr(compiler, "cpu_features", lambda: dict.fromkeys(features, True))
    assert dispatch.chosen_path() == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [(" GFNI", "cannot run the 'gfni' path.*portable, plain"), ("avx", "did you mean 'avx2'")],
)
def test_forcing_an_unusable_path_is_an_input_error(monkeypatch, name, message):
    monkeypatch.setattr(compiler, "cpu_features", lambda: {"gfni": False})
    force(monkeypatch, name)
    with pytest.raises(InputError, match=f"MESHMEND_KERNEL: .*{message}"):
        matmul(ONES, ONES)


def test_llvm_is_loaded_only_once_the_work_is_worth_it():
    script = """
import sys, numpy as np
from meshmend.codes.kernel import matmul
for width in (1000, 4_000_000):
    matmul(np.ones((8, 8), np.uint8), np.ones((8, width), np.uint8))
    print("llvmlite" in sys.modules)
"""
    assert run_python(script).stdout.split() == ["False", "True"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_after_warm_up_multiplies_without_compiling():
    script = """
import os, numpy as np
from meshmend.codes.kernel import compiler, matmul, warm_up
warm_up()
compiler.compile_function = None
if os.fork() == 0:
    rows = np.full((1, 1000), 0x80, np.uint8)
    print({int(matmul(np.full((m, 1), 2, np.uint8), rows).min()) for m in range(1, 20)})
else:
    os.wait()
"""
    assert run_python(script).stdout.strip() == str({0x1D})

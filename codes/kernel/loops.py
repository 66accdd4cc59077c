"""The kernel's two loops, as LLVM IR.

A *band* is a few output rows that are made in one pass, so that they share each load of the input.
The *driver* cuts the columns into tiles that stay in the cache, and runs every band on each tile.
Both follow a `program.Program`, which describes the records that they read.

A step that would cross either end of the rows is moved inside and redoes some columns. So there
is no scalar tail, but rows are at least one step wide, and the output is apart from the input.
"""

import ctypes

from meshmend.codes.kernel.paths import Code, VectorPath

ENTRY_POINT = "run"
CACHE_LINE = 64

# The fields of numpy's C struct that PyArray_DATA, PyArray_DIMS and PyArray_STRIDES read. Asking
# Python for two addresses would cost more than a whole small product.
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ + 8 * field for field in (0, 2, 3))

_BAND_PARAMETERS = (
    "i8* %record, i8* %tables, i8* %rows, i64 %rows_stride, i8* %out, i64 %out_stride, "
    "i64 %start, i64 %stop, i64 %width"
)
_BAND_TYPE = f"void ({', '.join(part.split()[0] for part in _BAND_PARAMETERS.split(', '))})"


def driver_source() -> str:
    """The function (program, rows, out), whose last two arguments are numpy arrays."""
    code = Code()
    code.emit(f"define void @{ENTRY_POINT}(i8* %program, i8* %rows.array, i8* %out.array) {{")
    code.emit("entry:")
    for array in ("%rows", "%out"):
        strides = code.load("i8*", f"{array}.array", _STRIDES)
        code.emit(f"{array} = bitcast i8* {code.load('i8*', f'{array}.array', _DATA)} to i8*")
        code.emit(f"{array}_stride = add i64 {code.load('i64', strides)}, 0")
    width = code.load("i64", code.load("i8*", "%rows.array", _SHAPE), 8)
    code.emit(f"""
        %width = add i64 {width}, 0
        %tables = bitcast i8* {code.load("i8*", "%program")} to i8*
        %tile = add i64 {code.load("i64", "%program", 8)}, 0
        %records.size = add i64 {code.load("i64", "%program", 16)}, 0
        %records = getelementptr i8, i8* %program, i64 32
        %records.end = getelementptr i8, i8* %records, i64 %records.size
        ; On long rows, spend one more step to have all the others start on a cache line.
        %address = ptrtoint i8* %rows to i64
        %skew = and i64 %address, {CACHE_LINE - 1}
        %before = sub i64 0, %skew
        %long = icmp sgt i64 %width, {64 * CACHE_LINE}
        %origin = select i1 %long, i64 %before, i64 0
        br label %each.tile
    each.tile:
        %start = phi i64 [%origin, %entry], [%stop, %tile.done]
        %tile.end = add i64 %start, %tile
        %more.tiles = icmp slt i64 %tile.end, %width
        %stop = select i1 %more.tiles, i64 %tile.end, i64 %width
        br label %each.band
    each.band:
        %record = phi i8* [%records, %each.tile], [%record.next, %each.band]""")
    code.emit(f"""
        call void {code.load(f"{_BAND_TYPE}*", "%record")}({_BAND_PARAMETERS})
        %record.next = getelementptr i8, i8* %record, i64 32
        %more.bands = icmp ne i8* %record.next, %records.end
        br i1 %more.bands, label %each.band, label %tile.done
    tile.done:
        br i1 %more.tiles, label %each.tile, label %done
    done:
        ret void
    }}""")
    return "\n".join(code.lines)


def builtin_source(driver: int) -> str:
    """The driver at this address as a builtin function of (a program's records, rows, out).

    It lets other threads run meanwhile. A call through ctypes would cost ten times as much.
    """
    code = Code()
    code.emit(f"define i8* @{ENTRY_POINT}(i8* %self, i8* %arguments, i64 %count) {{")

    def call(returns: str, function: int, *arguments: str) -> str:
        kinds, typed = ", ".join(["i8*"] * len(arguments)), [f"i8* {x}" for x in arguments]
        pointer = code.value(f"inttoptr i64 {function} to {returns} ({kinds})*")
        return f"call {returns} {pointer}({', '.join(typed)})"

    records, rows, out = (code.load("i8*", "%arguments", 8 * place) for place in range(3))
    program = code.load("i8*", records, _DATA)
    thread = code.value(call("i8*", _python_function("PyEval_SaveThread")))
    code.emit(call("void", driver, program, rows, out))
    code.emit(call("void", _python_function("PyEval_RestoreThread"), thread))
    code.emit(call("void", _python_function("Py_IncRef"), out))
    code.emit(f"ret i8* {out}", "}")
    return "\n".join(code.lines)


def _python_function(name: str) -> int:
    return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0


def band_source(path: VectorPath, height: int) -> str:
    """The function that makes columns `start` to `stop` of one band of `height` rows."""
    code = Code()
    code.emit(path.declarations, f"define void @{ENTRY_POINT}({_BAND_PARAMETERS}) nounwind {{")
    code.emit("entry:")
    targets, first, end = (code.load("i8*", "%record", distance) for distance in (8, 16, 24))
    outputs = [_row(code, "%out", "%out_stride", targets, row) for row in range(height)]
    code.emit(f"""
        %last = sub i64 %width, {path.step(height)}
        br label %each.step
    each.step:
        %wanted = phi i64 [%start, %entry], [%wanted.next, %step.done]
        %early = icmp slt i64 %wanted, 0
        %late = icmp sgt i64 %wanted, %last
        %not.early = select i1 %early, i64 0, i64 %wanted
        %column = select i1 %late, i64 %last, i64 %not.early
        %inputs = getelementptr i8, i8* %rows, i64 %column
        br label %each.term
    each.term:
        %term = phi i8* [{first}, %each.step], [%term.next, %each.term]""")
    sums = _sum_terms(code, path, height)
    code.emit(f"""
        %term.next = getelementptr i8, i8* %term, i64 {4 * (1 + height) * path.sources_per_turn}
        %more.terms = icmp ne i8* %term.next, {end}
        br i1 %more.terms, label %each.term, label %step.done
    step.done:""")
    for output, vectors in zip(outputs, sums, strict=True):
        for index, vector in enumerate(vectors):
            code.store(path.vector, vector, code.offset(output, "%column"), index * path.lanes)
    code.emit(f"""
        %wanted.next = add i64 %wanted, {path.step(height)}
        %more.steps = icmp slt i64 %wanted.next, %stop
        br i1 %more.steps, label %each.step, label %done
    done:
        ret void
    }}""")
    return "\n".join(code.lines)


def _sum_terms(code: Code, path: VectorPath, height: int) -> list[list[str]]:
    """Emit one turn of the inner loop, and return the sums that it leaves, by row and vector."""
    count = path.vectors[height - 1]
    carried = [[f"%sum.{row}.{index}" for index in range(count)] for row in range(height)]
    sums = [list(row) for row in carried]
    phis_at = len(code.lines)
    for turn in range(path.sources_per_turn):
        _add_term(code, path, code.offset("%term", 4 * (1 + height) * turn), sums)
    code.lines[phis_at:phis_at] = [
        f"{name} = phi {path.vector} [zeroinitializer, %each.step], [{result}, %each.term]"
        for names, results in zip(carried, sums, strict=True)
        for name, result in zip(names, results, strict=True)
    ]
    return sums


def _add_term(code: Code, path: VectorPath, term: str, sums: list[list[str]]) -> None:
    """Add one input row, times each output row's coefficient, to `sums`."""
    source = _row(code, "%inputs", "%rows_stride", term, 0)
    operands = [
        path.operand(code, code.load(path.vector, source, index * path.lanes))
        for index in range(len(sums[0]))
    ]
    for row, vectors in enumerate(sums):
        factors = path.coefficient(code, code.offset("%tables", _word(code, term, 1 + row)))
        for part, factor in enumerate(factors):
            for index, operand in enumerate(operands):
                product = path.multiply(code, factor, operand[part])
                vectors[index] = code.value(f"xor {path.vector} {vectors[index]}, {product}")


def _word(code: Code, words: str, index: int) -> str:
    return code.value(f"zext i32 {code.load('i32', words, 4 * index)} to i64")


def _row(code: Code, base: str, stride: str, numbers: str, index: int) -> str:
    """The address of the row whose number is numbers[index]."""
    return code.offset(base, code.value(f"mul i64 {_word(code, numbers, index)}, {stride}"))

"""A code's matrices in an .npz file. Nothing in the file is ever unpickled."""

import io
import itertools
import lzma
import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import MAX_GENERATOR_ENTRIES, MAX_N
from meshmend.codes.custom import from_matrices
from meshmend.codes.elements import as_elements
from meshmend.codes.linear_code import LinearCode
from meshmend.codes.ways import Way
from meshmend.errors import InputError, ParameterError, suggestion

# Format 2 adds the ways of a code that is not regenerating. Other codes are saved as format 1,
# which every release opens.
FORMATS = (1, 2)

# The arrays that a file may hold, and the most entries that each may have.
_MOST_ENTRIES = {
    "format": 1,
    "generators": MAX_GENERATOR_ENTRIES,
    "helper_matrices": MAX_GENERATOR_ENTRIES,
    "compulsory": MAX_N**2,
    "repair_index": MAX_GENERATOR_ENTRIES,
    "repair_rows": MAX_GENERATOR_ENTRIES,
    "field": 1,
    "n": 1,
    "k": 1,
    "d": 1,
}
# What zipfile, its decompressors and numpy's header parser raise for a damaged file.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def save_code(code: LinearCode, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write any code's matrices as a file for the family `custom`."""
    content = io.BytesIO()
    np.savez_compressed(
        content,
        format=1 if code.regenerating else 2,
        field=code.field.order,
        k=code.k,
        d=code.d,
        generators=code.generators,
        **(_regenerating_arrays(code) if code.regenerating else _way_arrays(code)),
    )
    try:
        _write_whole(Path(path), content.getvalue(), overwrite)
    except FileExistsError:
        raise InputError(f"{path} exists; choose another name, or pass overwrite=True") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None


def load_code(
    path: str | os.PathLike[str], field: Field, *, k: int | None, d: int | None
) -> LinearCode:
    """The file's code, not yet checked for retrieval and repair. k and d fill in for the file's."""
    try:
        arrays = _read_arrays(Path(path))
        if "generators" not in arrays:
            raise ParameterError(
                "no array 'generators'; save it with numpy.savez(..., generators=...)"
            )
        if (order := _number(arrays, "field", field.order)) != field.order:
            raise ParameterError(
                f"the code is over GF({order}), not {field}; check it with field={order} "
                "(only GF(256) carries bytes)"
            )
        code = from_matrices(
            arrays["generators"],
            arrays.get("helper_matrices"),
            arrays.get("compulsory"),
            _ways(arrays, field),
            _number(arrays, "k", k),
            _number(arrays, "d", d),
            field,
            os.fspath(path),
        )
        if _number(arrays, "n", code.n) != code.n:
            raise ParameterError(f"n disagrees with the {code.n} generators; leave n out")
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
    return code


def _ways(arrays: dict[str, Matrix], field: Field) -> dict[int, list[Way]] | None:
    """Each row of `repair_index` names the failed node, way and helper of one of `repair_rows`."""
    index, rows = arrays.get("repair_index"), arrays.get("repair_rows")
    if index is None and rows is None:
        return None
    if index is None or rows is None or rows.ndim != 2 or index.shape != (len(rows), 3):
        raise ParameterError(
            "repair_rows must have the shape (rows, l), and repair_index (rows, 3); save both"
        )
    if not (np.isfinite(index) & (index >= 0) & (index == np.floor(index))).all():
        raise ParameterError("repair_index must hold whole numbers from 0: failed, way, helper")
    rows = as_elements("repair_rows", rows, field)
    places: dict[tuple[int, ...], list[int]] = {}
    for place, key in enumerate(index.tolist()):
        places.setdefault(tuple(map(int, key)), []).append(place)
    table: dict[int, list[Way]] = {}
    for (failed, number, helper), sent in sorted(places.items()):
        ways = table.setdefault(failed, [])
        if number > len(ways):
            raise ParameterError(
                f"repair_index has way {number} of node {failed} but no way {len(ways)}; "
                "number each node's ways from 0"
            )
        if number == len(ways):
            ways.append({})
        ways[number][helper] = rows[sent]
    return table


def _number(arrays: dict[str, Matrix], name: str, default: int | None) -> int | None:
    if name not in arrays:
        return default
    value = arrays[name]
    if value.size != 1 or value.dtype.kind == "b" or not float(value.item()).is_integer():
        raise ParameterError(f"{name} must be one whole number, got {value}")
    return int(value.item())


def _read_arrays(path: Path) -> dict[str, Matrix]:
    arrays: dict[str, Matrix] = {}
    try:
        if not path.is_file():
            raise ParameterError("no such file; give the path of an .npz file")
        with zipfile.ZipFile(path) as archive:
            # The version comes first, since a later format may hold arrays unknown to this one.
            for member in sorted(set(archive.namelist()), key=lambda m: (m != "format.npy", m)):
                name = member.removesuffix(".npy")
                with archive.open(member) as stream:
                    arrays[name] = _read_array(name, stream)
                if name == "format" and (version := _number(arrays, name, None)) not in FORMATS:
                    raise ParameterError(
                        f"format {version} is unknown to this meshmend, which reads up to "
                        f"{FORMATS[-1]}; upgrade meshmend"
                    )
    except ParameterError:
        raise
    except PermissionError as error:
        raise ParameterError(f"{error.strerror}; make the file readable") from None
    except _DAMAGE as error:
        raise ParameterError(
            f"not a whole .npz file ({error}); write it with numpy.savez or save_code"
        ) from None
    return arrays


def _read_array(name: str, stream: IO[bytes]) -> Matrix:
    """Judge the array by its header, before any of its data is decompressed."""
    if name not in _MOST_ENTRIES:
        raise ParameterError(f"unknown array {name!r}; {suggestion(name, _MOST_ENTRIES)}")
    # numpy reads as long a header as the file claims, so show it only a bounded start.
    start = io.BytesIO(stream.read(2**14))
    is_first_version = npy.read_magic(start) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(start)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ParameterError(
            f"{name} holds {dtype} values; save whole numbers, with all matrices of one shape"
        )
    if max((math.prod(shape), *shape)) > _MOST_ENTRIES[name] or min(shape, default=0) < 0:
        raise ParameterError(
            f"{name} has the shape {shape}, past its size limit of {_MOST_ENTRIES[name]} entries"
        )
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _regenerating_arrays(code: LinearCode) -> dict[str, Any]:
    nodes = range(code.n)
    compulsory = [code.compulsory_helpers(failed) for failed in nodes]
    return {
        "helper_matrices": _helper_array(code),
        "compulsory": [[helper in fixed for helper in nodes] for fixed in compulsory],
    }


def _way_arrays(code: LinearCode) -> dict[str, Any]:
    index, rows = [], [code.field.zeros(0, code.l)]
    for failed in range(code.n):
        for number, way in enumerate(code.repairs(failed)):
            for helper, matrix in way.items():
                index += [(failed, number, helper)] * len(matrix)
                rows.append(matrix)
    return {
        "repair_index": np.array(index, np.int64).reshape(-1, 3),
        "repair_rows": np.vstack(rows),
    }


def _helper_array(code: LinearCode) -> Matrix:
    """Indexed by the failed node alone, where all helpers do the same."""
    n = code.n
    shared = np.stack([code.helper_matrix((failed + 1) % n, failed) for failed in range(n)])
    pairs = list(itertools.permutations(range(n), 2))
    if all(np.array_equal(code.helper_matrix(h, failed), shared[failed]) for h, failed in pairs):
        return shared
    if n * shared.size > MAX_GENERATOR_ENTRIES:
        raise InputError(
            f"the helper matrices have over {MAX_GENERATOR_ENTRIES} entries, the size limit of "
            "a code file; save a smaller code"
        )
    each = code.field.zeros(n, *shared.shape)
    for helper, failed in pairs:
        each[helper, failed] = code.helper_matrix(helper, failed)
    return each


def _write_whole(path: Path, content: bytes, overwrite: bool) -> None:
    target = path.parent / f".{path.name}.{os.urandom(4).hex()}" if overwrite else path
    file = target.open("xb")
    try:
        with file:
            file.write(content)
        if overwrite:
            target.replace(path)
    except BaseException:
        target.unlink()
        raise

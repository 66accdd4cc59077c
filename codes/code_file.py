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
from typing import IO

import numpy as np
from numpy.lib import format as npy

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import MAX_GENERATOR_ENTRIES, MAX_N
from meshmend.codes.custom import from_matrices
from meshmend.codes.linear_code import LinearCode
from meshmend.errors import InputError, ParameterError, suggestion

FORMAT = 1

# The arrays that a file may hold, and the most entries that each may have.
_MOST_ENTRIES = {
    "format": 1,
    "generators": MAX_GENERATOR_ENTRIES,
    "helper_matrices": MAX_GENERATOR_ENTRIES,
    "compulsory": MAX_N**2,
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
    nodes = range(code.n)
    compulsory = [code.compulsory_helpers(failed) for failed in nodes]
    content = io.BytesIO()
    np.savez_compressed(
        content,
        format=FORMAT,
        field=code.field.order,
        k=code.k,
        d=code.d,
        generators=code.generators,
        helper_matrices=_helper_array(code),
        compulsory=[[helper in fixed for helper in nodes] for fixed in compulsory],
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
        for name in ("generators", "helper_matrices"):
            if name not in arrays:
                raise ParameterError(
                    f"no array {name!r}; save it with numpy.savez(..., {name}=...)"
                )
        if (order := _number(arrays, "field", field.order)) != field.order:
            raise ParameterError(
                f"the code is over GF({order}), not {field}; check it with field={order} "
                "(only GF(256) carries bytes)"
            )
        matrices = arrays["generators"], arrays["helper_matrices"], arrays.get("compulsory")
        code = from_matrices(
            *matrices, _number(arrays, "k", k), _number(arrays, "d", d), field, os.fspath(path)
        )
        if _number(arrays, "n", code.n) != code.n:
            raise ParameterError(f"n disagrees with the {code.n} generators; leave n out")
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
    return code


def _number(arrays: dict[str, Matrix], name: str, default: int | None) -> int:
    if name not in arrays:
        if default is None:
            raise ParameterError(f"no {name} is given; save {name}=... in the file, or add the key")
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
                if name == "format" and (version := _number(arrays, name, None)) != FORMAT:
                    raise ParameterError(
                        f"format {version} is unknown to this meshmend, which reads {FORMAT}; "
                        "upgrade meshmend"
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

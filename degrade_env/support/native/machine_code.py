"""Machine code on disk, in a file of its own for each function, signature and processor.

Numba numbers a function's files in an index that it rewrites without a lock, so two first runs at
once can leave one signature pointing to the other's code. Here a file's name is a hash of all that
it is for, and there is no index.

Numba's *key* for an entry is the function's signature, the processor, and a hash of the bytecode. A
file holds a *seal*, which is a hash of that key and the code, and then the pickled code. If the
seal does not match, the file is damaged or holds another entry, and the function is compiled anew.
"""

import contextlib
import hashlib
import pickle
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.serialize import dumps

_SEAL_BYTES = hashlib.sha256().digest_size
# How many hexadecimal digits of the key's hash go in a file's name. Paths on Windows must be short,
# and the seal tells two keys apart even if they get the same name.
_NAME_DIGITS = 16


class MachineCodeFiles:
    """A store that takes the place of Numba's `IndexDataCacheFile`, and has its methods."""

    def __init__(self, folder: str, function_name: str) -> None:
        self._folder = Path(folder)
        self._function_name = function_name

    def load(self, key: Any) -> Any:
        """The stored code, or None, which tells Numba to compile."""
        try:
            stored = self._file(key).read_bytes()
        except OSError:
            return None
        seal = stored[:_SEAL_BYTES]
        content = stored[_SEAL_BYTES:]
        return pickle.loads(content) if seal == self._seal(key, content) else None

    def save(self, key: Any, code: Any) -> None:
        # Numba's own pickler can store the functions that compiled code refers to.
        content = dumps(code)
        # The file is written under another name and then renamed, so no process sees half of it.
        draft = self._folder / f".{uuid.uuid4().hex}.draft"
        # A full disk only means compiling again next time.
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(self._seal(key, content) + content)
                draft.replace(self._file(key))
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Delete all the function's code. Numba calls this when it is told to recompile."""
        for file in self._folder.glob(f"{self._function_name}.*.nbc"):
            file.unlink(missing_ok=True)

    def _file(self, key: Any) -> Path:
        digits = self._seal(key, b"").hex()[:_NAME_DIGITS]
        # The suffix is Numba's own for cached code.
        return self._folder / f"{self._function_name}.{digits}.nbc"

    def _seal(self, key: Any, content: bytes) -> bytes:
        """A hash of the content, its key, and the versions of the compiler."""
        purpose = self._function_name, key, numba.__version__, llvmlite.__version__
        return hashlib.sha256(repr(purpose).encode() + content).digest()


def keep_on_disk(function: Any) -> bool:
    """Cache a function in these files, and return False if no folder is writable.

    The function is Numba's object for it: a dispatcher, as `njit` makes, or a C callback, `CFunc`.
    """
    try:
        function.enable_caching()
    except RuntimeError:
        return False
    # Numba has no public way to change how its cache is stored.
    cache = function._cache  # noqa: SLF001
    name = cache._impl.filename_base  # noqa: SLF001
    cache._cache_file = MachineCodeFiles(cache.cache_path, name)  # noqa: SLF001
    return True

"""Results kept on disk from one process to the next, such as the policies that advice has tuned.

The caller's key must name all that a result depends on, except the library's source: any change to
that makes every entry a miss. So is an entry that is damaged or could not be written.
"""

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import platformdirs

from degrade_env.support.checks import InputError
from degrade_env.support.files import storage

# Round limits, chosen by judgement, on the size of one entry and on how many are kept. They trade
# disk space against work that is done again.
_MAX_BYTES = 200 * 10**6
_MOST_ENTRIES = 100
_SUFFIX = ".kept"
# An entry's file starts with a *seal*: a hash of its key, its content and the library's source.
_SEAL_BYTES = hashlib.sha256().digest_size


def recall(key: str) -> bytes | None:
    """The content that was kept under this key, or None."""
    try:
        file = _file(key)
        # Only a regular file is read. If a named pipe had this name, reading it might never end.
        if not file.is_file():
            return None
        stored = storage.read_bytes(file, _MAX_BYTES)
    except (InputError, OSError):
        return None
    seal = stored[:_SEAL_BYTES]
    content = stored[_SEAL_BYTES:]
    return content if seal == _seal(key, content) else None


def keep(key: str, content: bytes) -> None:
    """Store the content under this key, and drop the earliest written entries beyond the limit."""
    with contextlib.suppress(InputError, OSError):
        file = _file(key)
        # If a symbolic link had this name, the write would replace the file that it points to.
        file.unlink(missing_ok=True)
        storage.write_atomically(file, _seal(key, content) + content)
        entries = sorted(file.parent.glob(f"*{_SUFFIX}"), key=lambda entry: entry.stat().st_mtime)
        for old in entries[:-_MOST_ENTRIES]:
            old.unlink()


def _file(key: str) -> Path:
    """The entry's file. It is named by a hash of the key and the source, as a seal of nothing."""
    folder = os.environ.get("DEGRADE_CACHE") or platformdirs.user_cache_dir("degrade-env")
    return Path(folder) / f"{_seal(key, b'').hex()[:32]}{_SUFFIX}"


def _seal(key: str, content: bytes) -> bytes:
    """A hash that ties the content to its key, and to the code that made it."""
    key_digest = hashlib.sha256(key.encode()).digest()
    return hashlib.sha256(_source_digest() + key_digest + content).digest()


@functools.cache
def _source_digest() -> bytes:
    """A hash of the source of `degrade_env`, and of the `optimizers` package beside it."""
    package = Path(__file__).parents[2]
    sources = sorted([*package.rglob("*.py"), *(package.parent / "optimizers").rglob("*.py")])
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()

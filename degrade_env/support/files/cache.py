"""Results kept on disk between runs. An entry that is damaged or cannot be written is a miss."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import platformdirs

from degrade_env.support.checks import InputError
from degrade_env.support.files import storage

_MAX_BYTES = 200 * 10**6
_MOST_ENTRIES = 100
_SUFFIX = ".kept"
_SEAL = hashlib.sha256().digest_size


def recall(key: str) -> bytes | None:
    try:
        # Reading a pipe that sits in an entry's place would never end.
        stored = storage.read_bytes(file, _MAX_BYTES) if (file := _file(key)).is_file() else b""
    except (InputError, OSError):
        return None
    seal = stored[:_SEAL]
    content = stored[_SEAL:]
    return content if seal == _seal(key, content) else None


def keep(key: str, content: bytes) -> None:
    with contextlib.suppress(InputError, OSError):
        # Writing follows links, and an entry is no way to another file.
        (file := _file(key)).unlink(missing_ok=True)
        storage.write_atomically(file, _seal(key, content) + content)
        entries = sorted(file.parent.glob(f"*{_SUFFIX}"), key=lambda entry: entry.stat().st_mtime)
        for old in entries[:-_MOST_ENTRIES]:
            old.unlink()


def _file(key: str) -> Path:
    folder = os.environ.get("DEGRADE_CACHE") or platformdirs.user_cache_dir("degrade-env")
    return Path(folder) / f"{_seal(key, b'').hex()[:32]}{_SUFFIX}"


def _seal(key: str, content: bytes) -> bytes:
    """Ties the content to its key, and to the code that made it."""
    return hashlib.sha256(_code() + hashlib.sha256(key.encode()).digest() + content).digest()


@functools.cache
def _code() -> bytes:
    package = Path(__file__).parents[2]
    sources = sorted([*package.rglob("*.py"), *(package.parent / "optimizers").rglob("*.py")])
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()

"""Reading users' text files, and writing ours so that a crash leaves no half file."""

import codecs
import os
import re
import tempfile
import uuid
from pathlib import Path

from degrade_env.support.checks import InputError

PathLike = str | os.PathLike[str]

# Windows' code page for Western Europe, which is assumed for text that is not Unicode.
WESTERN = "cp1252"
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# UTF-16 without a mark is told by the NULs in this many bytes from the start of a file.
_SAMPLE_BYTES = 2000
# ASCII text in UTF-16 is half NULs, and text in UTF-8 or a code page has none. This share lies
# between the two.
_LEAST_NUL_SHARE = 1 / 8


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            # A pipe or a device reports no size, so the read is bounded too.
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 10**6} MB")
    return data


def detect_encoding(data: bytes) -> str:
    """The Unicode encoding that the bytes show, or else the Western Windows code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even_nuls = sample[0::2].count(0)
    odd_nuls = sample[1::2].count(0)
    if max(even_nuls, odd_nuls) > _LEAST_NUL_SHARE * len(sample):
        # An ASCII character's NUL is its high byte, which comes first in big-endian order.
        return "utf-16-be" if even_nuls > odd_nuls else "utf-16-le"
    text = data.decode("utf-8", "replace")
    # Decoding has put U+FFFD for each invalid sequence. Any that the file itself holds are valid.
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    valid_non_ascii = len(text) - len(text.encode("ascii", "ignore")) - invalid
    # A code page's accents are seldom valid UTF-8, so the majority decides. UTF-8 with a stray byte
    # is thus still called UTF-8, and `decode` reports the line of that byte.
    return WESTERN if invalid > valid_non_ascii else "utf-8"


def looks_garbled(name: str) -> bool:
    """Whether text that was read as the Western code page seems to be in another.

    Western words seldom have over two accented letters together. Another script, misread so, gives
    longer stretches of characters beyond ASCII, or mixes symbols into them.
    """
    stretches = re.findall(r"[^\0-\x7f]{2,}", name)
    return any(len(stretch) > 2 or not stretch.isalpha() for stretch in stretches)


def decode(data: bytes, encoding: str, path: PathLike, otherwise: str = "") -> str:
    """The text, with every kind of line ending as a newline.

    `path` only names the file in messages. They advise saving it as UTF-8, and `otherwise` goes on
    from there, as in ", or name its encoding with --encoding".
    """
    remedy = f"Save it as UTF-8{otherwise}"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(
            f"unknown encoding {encoding!r}; give --encoding one such as cp1250"
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} of {path} is not {encoding}. {remedy}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it holds a NUL character. {remedy}")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def writable_folder(path: PathLike) -> Path:
    """Create the folder and prove that it takes files, before any long work starts."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    return folder


def writable_file(path: PathLike) -> Path:
    """Check that a file can be put at this path. Its folder is created, but the file is not."""
    file = Path(path)
    if file.exists() and not file.is_file():
        raise InputError(f"cannot write {file}: it is not a regular file. Give a file name")
    writable_folder(file.parent)
    return file


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a draft beside the file and then rename it, so that the file is whole or untouched."""
    # Resolving makes the rename replace a symbolic link's target, and not the link.
    file = writable_file(path).resolve()
    draft = file.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)

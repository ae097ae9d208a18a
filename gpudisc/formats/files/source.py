"""From a file to clean bytes: the one place that decompresses and decodes."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, warn
from .limits import check_expansion
from .locations import FilePath, read_bytes

_WEB = "http://", "https://"
_ARCHIVES: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@contextmanager
def error_context(path: FilePath) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        yield
    except InputError as error:
        is_named = str(error).startswith((f"{name}: ", f"{name.rstrip('/')}/"))  # or a file in that folder is
        raise InputError(str(error) if is_named else f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {str(error.strerror or error).removeprefix(f'{name}: ')}") from error


def extension(path: FilePath) -> str:
    """The suffix in lower case, behind any that only says how the file is compressed."""
    without_query = os.fspath(path).partition("?")[0] if os.fspath(path).startswith(_WEB) else path
    name = Path(Path(without_query).name.lower())
    return (Path(name.stem) if name.suffix in (".gz", ".bz2", ".xz") else name).suffix


def load(path: FilePath) -> bytes:
    """The file's content, decompressed if its first bytes call for that."""
    data = sys.stdin.buffer.read() if path == "-" else read_bytes(path)
    for signatures, unpack in _ARCHIVES.items():
        if data.startswith(signatures):
            packed, unpacked = io.BytesIO(data), io.BytesIO()
            try:
                with unpack(packed) as file:
                    while unpacked.write(file.read(2**22)):
                        check_expansion(packed.tell(), unpacked.tell())
                return unpacked.getvalue()
            except InputError:
                raise
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"the archive is damaged or cut off ({error}); fetch it again") from None
    return data


class Text(NamedTuple):
    """A file's text, and how to write text as that file was written."""

    content: str
    encoding: str = "utf-8"
    mark: bytes = b""  # of the byte order

    def encoded(self, content: str) -> bytes:
        return self.mark + content.encode(self.encoding, "surrogateescape")


def text_of(data: bytes) -> Text:
    """With every character as it is. Bytes of an unknown code page can be written back unchanged."""
    if wide := _wide_text(data):
        _refuse_zero(wide.content.encode())
        return wide
    _refuse_zero(data)
    mark = codecs.BOM_UTF8 * data.startswith(codecs.BOM_UTF8)
    try:
        return Text(data[len(mark) :].decode(), mark=mark)
    except UnicodeDecodeError as error:
        place = f"line {line_at(data, len(mark) + error.start)} is not UTF-8"
    warn(f"{place}, so the file was read as Windows-1252; check its names")
    return Text(data[len(mark) :].decode("cp1252", "surrogateescape"), "cp1252", mark)


def _wide_text(data: bytes) -> Text | None:
    mark, encoding = next((pair for pair in _MARKS if data.startswith(pair[0])), (b"", None))
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return Text(data[len(mark) :].decode(encoding), encoding, mark) if encoding else None
    except UnicodeError as error:
        raise InputError(f"it begins as {encoding} text, but is not ({error}); save it as UTF-8") from None


def _refuse_zero(data: bytes) -> None:
    if b"\0" in data:
        raise InputError(f"line {line_at(data, data.index(0))} holds a zero byte, so this is not a text file")


def as_text(data: bytes) -> bytes:
    """Without byte-order marks or UTF-16, with plain spaces, and with every line ended by one line feed."""
    if wide := _wide_text(data):
        data = wide.content.encode()
    _refuse_zero(data)
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS tools
    return data if data.endswith(b"\n") or not data else data + b"\n"


def decode(text: bytes) -> str:
    """For files that hold names."""
    try:
        return text.decode()
    except UnicodeDecodeError as error:
        place = f"line {line_at(text, error.start)} is not UTF-8"
    if not text.decode(errors="ignore").isascii():
        raise InputError(f"{place}, although other text there looks it; save the file as UTF-8")
    try:
        decoded = text.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{place}; save the file as UTF-8") from None
    warn(f"{place}, so the file was read as Windows-1252; check its names")
    return decoded


def parse_json(text: bytes, *, as_pairs: bool = False) -> Any:
    """An object may be wanted as a list of pairs, in which a repeated name is not lost."""
    try:
        return json.loads(decode(text), object_pairs_hook=list if as_pairs else None)
    except RecursionError:
        raise InputError("its JSON is nested too deeply; flatten its metadata") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not JSON ({error.msg}); check that the file is complete"
        ) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"it holds a number that cannot be read ({error!s:.80})") from None


def line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1


def quoted(token: bytes) -> str:
    """A piece of a file, fit for an error message."""
    return repr(token[:40].decode(errors="replace"))

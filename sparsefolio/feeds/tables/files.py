"""Opening whatever a path holds: a file, an archive, a workbook, or a folder of them."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import BinaryIO, TypeVar

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.header_row import Row
from sparsefolio.feeds.tables.headers import TableKind
from sparsefolio.feeds.tables.limits import (
    MAX_BYTES,
    MAX_FILES,
    MAX_HOLDINGS_BYTES,
    MAX_LIST_BYTES,
    check_limit,
    unpacked_limit,
)
from sparsefolio.feeds.tables.parquet import parquet_table
from sparsefolio.feeds.tables.sections import find_sections
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.feeds.tables.text import DELIMITERS, as_utf8, delimited_table, split_rows
from sparsefolio.feeds.tables.workbook import read_sheets, sheet_table

_DATA_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|parquet|pq|xls[xm]?|gz|zip))+$", re.IGNORECASE
)
_PARQUET, _GZIP, _ZIP = b"PAR1", b"\x1f\x8b", b"PK\x03\x04"
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zX": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_MAX_NESTING = 3
_SECTIONED_BYTES = {"holdings": MAX_HOLDINGS_BYTES, "tickers": MAX_LIST_BYTES}


@dataclass(frozen=True)
class Document:
    """One plain file or sheet, unpacked.

    Attributes:
        label: Its own name without folders and suffixes.
        content: A Parquet file on disk, a file's bytes, or a sheet's rows.
        among_others: Whether it came from an archive or workbook that holds more.
    """

    name: str
    label: str
    content: Path | bytes | list[Row]
    among_others: bool = False

    def tables(self, encoding: str | None, kind: TableKind) -> list[Table]:
        """A statement or a list may hold several tables. Any other document holds one."""
        content, name, label = self.content, self.name, self.label
        if not isinstance(content, list):
            if isinstance(content, Path) or content.startswith(_PARQUET):
                return [parquet_table(content, name, label, kind)]
            if form := _UNREAD_FORMATS.get(content[:4]):
                raise UnrelatedFileError(f"{name} is {form}. Save it as CSV, xlsx or zip.")
        if kind.name in _SECTIONED_BYTES:
            return self._sections(content, encoding, kind)
        if isinstance(content, list):
            return [sheet_table(content, name, label, kind)]
        return [delimited_table(content, name, label, encoding, kind)]

    def _sections(
        self, content: bytes | list[Row], encoding: str | None, kind: TableKind
    ) -> list[Table]:
        if isinstance(content, list):
            return list(find_sections(self.name, list(enumerate(content, start=1)), kind))
        check_limit(self.name, len(content), _SECTIONED_BYTES[kind.name], "bytes")
        text, warnings = as_utf8(content, self.name, encoding)
        options: list[list[Table]] = [[]]
        for mark in [mark for mark in DELIMITERS if mark.encode() in text] or [","]:
            with suppress(UnrelatedFileError):
                options.append([*find_sections(self.name, [*split_rows(text, mark)], kind, mark)])

        def fit(tables: list[Table]) -> tuple[bool, int]:
            fits = (
                (set(kind.keys) <= kind.roles(t.headers).keys(), len(t.headers)) for t in tables
            )
            return max(fits, default=(False, 0))

        if not any(options):
            raise UnrelatedFileError(f"{self.name} lists no {kind.name}. Check the export.")
        return [replace(table, warnings=warnings) for table in max(options, key=fit)]


def files_in(folder: Path) -> list[Path]:
    """The files below a folder whose names suggest data, in the order of their names."""
    found = []
    for count, path in enumerate(folder.rglob("*"), start=1):
        check_limit(str(folder), count, MAX_FILES, "files or more")
        if _may_be_data(path.relative_to(folder).as_posix()) and path.is_file():
            found.append(path)
    return sorted(found, key=Path.as_posix)


def open_documents(path: Path) -> Iterator[Document]:
    """What a file holds. Its first bytes, not its name, tell the format."""
    name, label = str(path), _label(path.name)
    if path.is_dir():
        raise DataError(f"{name} is a folder. Name the file inside it.")
    try:
        check_limit(name, path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            start = file.read(len(_PARQUET))
            on_disk = start == _PARQUET and path.is_file()
            content = b"" if on_disk else _read_all(file, start, name)
    except FileNotFoundError as error:
        raise DataError(f"{name} does not exist. Check the path.") from error
    except OSError as error:
        raise DataError(
            f"{name} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    if on_disk:
        yield Document(name, label, path)
    else:
        yield from _Unpacker(name, len(content)).documents(content, name, label)


def _read_all(file: BinaryIO, start: bytes, name: str) -> bytes:
    # Asking for MAX_BYTES at once would reserve that much, and a pipe does not tell its size.
    content = io.BytesIO()
    content.write(start)
    while chunk := file.read(2**20):
        content.write(chunk)
        check_limit(name, content.tell(), MAX_BYTES, "bytes or more")
    return content.getvalue()


def _label(file_name: str) -> str:
    return _DATA_SUFFIXES.sub("", file_name)


def _may_be_data(relative_path: str) -> bool:
    parts = PurePosixPath(relative_path).parts
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in parts if part != "..")
    return not hidden and _DATA_SUFFIXES.search(relative_path) is not None


class _Unpacker:
    """Unpacks one file in memory, within one allowance for all its layers."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self._name = name
        self._limit = unpacked_limit(packed_bytes)
        self._used = 0

    def documents(
        self, content: bytes, name: str, label: str, among_others: bool = False, depth: int = 0
    ) -> Iterator[Document]:
        if not content.startswith((_GZIP, _ZIP)):
            yield Document(name, label, content, among_others)
            return
        check_limit(self._name, depth + 1, _MAX_NESTING, "archives inside each other")
        if content.startswith(_GZIP):
            stream = gzip.GzipFile(fileobj=io.BytesIO(content))
            chunks = []
            while chunk := _unpacked(name, partial(stream.read, 2**22)):
                self._spend(len(chunk))
                chunks.append(chunk)
            yield from self.documents(b"".join(chunks), name, label, among_others, depth + 1)
            return
        archive = _unpacked(name, partial(zipfile.ZipFile, io.BytesIO(content)))
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
        check_limit(name, len(entries), MAX_FILES, "files")
        if "xl/workbook.xml" in archive.namelist():
            self._spend(sum(entry.file_size for entry in entries))
            yield from _sheets(content, name, label, among_others)
            return
        entries = [entry for entry in entries if _may_be_data(entry.filename)]
        self._spend(sum(entry.file_size for entry in entries))
        for entry in entries:
            inner = _unpacked(name, partial(_read_entry, archive, entry))
            own_label = _label(PurePosixPath(entry.filename).name)
            others = among_others or len(entries) > 1
            yield from self.documents(
                inner, f"{name}/{entry.filename}", own_label, others, depth + 1
            )

    def _spend(self, count: int) -> None:
        self._used += count
        if self._used > self._limit:
            raise DataError(
                f"{self._name} is too large: it unpacks to more than {self._limit:,} bytes, the "
                "limit for an archive of its size. If you trust it, unpack it yourself."
            )


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # Asking for the declared size stops an entry that lies about it.
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)


def _sheets(content: bytes, name: str, label: str, among_others: bool) -> Iterator[Document]:
    sheets = read_sheets(content, name)
    for title, rows in sheets.items():
        if len(sheets) == 1:
            yield Document(name, label, rows, among_others)
        else:
            generic = re.fullmatch(r"(sheet|tabelle|feuil|hoja) ?\d*|data|prices", title.lower())
            yield Document(f"{name}, sheet {title}", label if generic else title, rows, True)


_Result = TypeVar("_Result")


def _unpacked(name: str, read: Callable[[], _Result]) -> _Result:
    try:
        return read()
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(
            f"{name} cannot be unpacked ({error}). Download it again, or unpack it yourself."
        ) from error

"""Output folders that appear whole or not at all, and never replace a user's files."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparsefolio.errors import OutputError
from sparsefolio.formats import FILE_LIST, upgraded

RESULTS = Path("runs", "results")
"""Where a command puts its folder of results, unless it is given `--out`."""
MANIFEST = ".sparsefolio.json"
_FILE_BROWSER_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def check_output(folder: Path) -> None:
    """Fail now, before any long work, if `folder` could not be written or replaced."""
    _refuse_foreign_files(folder)
    with _explained(folder):
        nearest = next(parent for parent in folder.resolve().parents if parent.exists())
        _new_folder_in(nearest, folder).rmdir()


@contextmanager
def whole_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to fill, which takes the place of `folder` on success."""
    check_output(folder)
    target = folder.resolve()
    with _explained(folder):
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _new_folder_in(target.parent, target)
        try:
            yield draft
            manifest = {"format_version": FILE_LIST.version, "files": _digests(draft)}
            (draft / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
    try:
        _refuse_foreign_files(folder)
        with _explained(folder):
            _swap(draft, target)
    except OutputError as error:
        raise OutputError(f"{error} The results are kept in {draft}.") from error


def write_whole(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Write one file, so that a crash leaves the old content or the new.

    A disposable cache can pass `durable=False` to skip the wait for the disk. Readers still never
    see half a file, but a power cut may damage it.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_new(path: Path, content: bytes) -> bool:
    """Write a file unless one is there already; say whether it was written."""
    with _explained(path):
        is_new = not path.exists()
    if is_new:
        write_whole(path, content)
    return is_new


def changed_files(folder: Path) -> list[str]:
    """The results in a folder that are no longer as they were written."""
    written = _manifest(folder)
    return [name for name, path in _files(folder) if written.get(name) not in (None, _digest(path))]


def _swap(draft: Path, target: Path) -> None:
    if not target.exists():
        draft.rename(target)
        return
    old = draft.with_name(f"{draft.name}-old")
    target.rename(old)
    try:
        draft.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _refuse_foreign_files(folder: Path) -> None:
    with _explained(folder):
        if not folder.exists():
            return
        if not folder.is_dir():
            raise OutputError(f"{folder} is a file. Name a new or empty folder with --out.")
        if Path.cwd().resolve().is_relative_to(folder.resolve()):
            raise OutputError(
                f"{folder} holds the current folder, and results replace their folder whole. "
                "Name a new folder with --out."
            )
        written = _manifest(folder)
        for name, path in _files(folder):
            if name not in written or written[name] != _digest(path):
                fault = "changed since sparsefolio wrote it" if name in written else "not a result"
                raise OutputError(
                    f"{folder} holds {name}, which is {fault}, so nothing was replaced. "
                    "Name a new or empty folder with --out."
                )


def _manifest(folder: Path) -> dict[str, str]:
    """Each file's digest when it was written. Without a readable list, no file is known."""
    try:
        stored = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return dict(upgraded(FILE_LIST, stored, stored["format_version"])["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _files(folder: Path) -> Iterator[tuple[str, Path]]:
    for path in folder.rglob("*"):
        listed = path.name != MANIFEST and path.name not in _FILE_BROWSER_LITTER
        if listed and (path.is_symlink() or not path.is_dir()):
            yield path.relative_to(folder).as_posix(), path


def _digests(folder: Path) -> dict[str, str]:
    return {name: _digest(path) for name, path in sorted(_files(folder))}


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _new_folder_in(parent: Path, namesake: Path) -> Path:
    # tempfile.mkdtemp would make the results private to their owner.
    folder = parent / f".{namesake.name}-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error

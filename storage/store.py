"""Whole files in a local folder or an object store: each appears at once or not at all."""

import contextlib
import errno
import os
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
from pyarrow import fs
from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from gridmend.restoration.errors import GridmendError
from gridmend.storage.location import filesystem_at, normalise_location

T = TypeVar("T")
Item = TypeVar("Item")

ATTEMPTS = 5
FIRST_DELAY_S = 0.2
REQUESTS_AT_ONCE = 16
_LASTING_ERRNOS = {errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.ENAMETOOLONG}
_LASTING_CODES = ("ACCESS_DENIED", "NO_SUCH_BUCKET", "INVALID_ACCESS_KEY_ID", "SIGNATURE_DOES_NOT_MATCH")


class StorageError(GridmendError):
    """The lake could not be read or written, even after retries."""


class Store:
    """Paths are relative to the lake's root, with forward slashes. Errors that may pass are retried."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = normalise_location(location)
        self.is_local = "://" not in self.location
        self.filesystem, self._root = filesystem_at(self.location)

    def full_path(self, path: str) -> str:
        return f"{self._root}/{path}"

    def url(self, path: str) -> str:
        if self.is_local:
            return str(Path(self.location, path))
        return f"{self.location.partition('?')[0]}/{path}"

    def write(self, path: str, content: bytes | pa.Buffer) -> None:
        put = self._write_and_rename if self.is_local else self._put_object
        try:
            self._retrying("write to", lambda: put(self.full_path(path), content))
        except FileNotFoundError as error:
            raise StorageError(f"cannot write to the lake {self.location}: {error}") from error

    def read(self, path: str) -> bytes:
        """One version of the file, whole. Raises FileNotFoundError if there is no such file."""
        return self._retrying("read", lambda: self._get(self.full_path(path)))

    def each(self, action: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        """Act on many files, several at once where each request waits for a network."""
        if self.is_local or len(items) < 2:
            return [action(item) for item in items]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, items))

    def files(self, folder: str) -> list[str]:
        """Sorted names, without those of unfinished files."""
        return [name for name in self._names(folder, fs.FileType.File) if not name.startswith(".")]

    def folders(self, folder: str) -> list[str]:
        return self._names(folder, fs.FileType.Directory)

    def delete(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._retrying("delete from", lambda: self.filesystem.delete_file(self.full_path(path)))

    def check_writable(self) -> None:
        probe = f".{uuid.uuid4().hex}.probe"
        self.write(probe, b"")
        self.delete(probe)

    def delete_unfinished(self, folder: str) -> None:
        """Remove what killed writers left behind."""
        for name in self._names(folder, fs.FileType.File):
            if name.startswith(".") and name.endswith(".tmp"):
                self.delete(f"{folder}/{name}")

    def _names(self, folder: str, kind: fs.FileType) -> list[str]:
        selector = fs.FileSelector(self.full_path(folder).rstrip("/"), allow_not_found=True)
        entries = self._retrying("list", lambda: self.filesystem.get_file_info(selector))
        return sorted(entry.base_name for entry in entries if entry.type == kind)

    def _get(self, full_path: str) -> bytes:
        # As a file it comes in one request. A stream asks for each 256 KiB, of whatever is there by then.
        with self.filesystem.open_input_file(full_path) as file:
            version, content = (file.size(), file.metadata()), file.read()
        if not self.is_local:
            # That request is for as many bytes as the object had a moment before. The metadata hold its ETag.
            with self.filesystem.open_input_file(full_path) as file:
                if version != (file.size(), file.metadata()) or len(content) != file.size():
                    raise OSError(f"{full_path} was replaced while it was read")
        return content

    @staticmethod
    def _write_and_rename(full_path: str, content: bytes | pa.Buffer) -> None:
        target = Path(full_path)
        # pyarrow, DuckDB and Dask all skip a name with both this prefix and this suffix.
        unfinished = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(target)
        except FileNotFoundError as error:
            raise OSError(f"{unfinished} was removed while it was written") from error
        finally:
            # With those of killed writers. A live one finds its file gone, and tries again.
            with contextlib.suppress(OSError):
                for leftover in target.parent.glob(f".{target.name}.*.tmp"):
                    leftover.unlink(missing_ok=True)

    def _put_object(self, full_path: str, content: bytes | pa.Buffer) -> None:
        # Closing publishes the object, so there is one write and nothing else that could raise before it.
        with self.filesystem.open_output_stream(full_path, compression=None) as stream:
            stream.write(content)

    def _retrying(self, verb: str, action: Callable[[], T]) -> T:
        retrying = Retrying(
            retry=retry_if_exception(_may_pass),
            stop=stop_after_attempt(ATTEMPTS),
            wait=wait_exponential(FIRST_DELAY_S, exp_base=3.5),
            reraise=True,
        )
        try:
            return retrying(action)
        except FileNotFoundError:
            raise
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else str(error)
            raise StorageError(f"cannot {verb} the lake {self.location}: {reason}") from error


def _may_pass(error: BaseException) -> bool:
    if not isinstance(error, OSError) or isinstance(error, FileNotFoundError):
        return False
    if error.errno == errno.EACCES and sys.platform == "win32":
        # Windows denies access to a file for as long as another process has it open.
        return True
    return error.errno not in _LASTING_ERRNOS and not any(code in str(error) for code in _LASTING_CODES)

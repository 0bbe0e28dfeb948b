"""Mutual exclusion through plain files, since object stores have neither locks nor rename.

A contender writes a claim and then lists the folder; it holds the lease only if its claim is alone there.
Of two that write at once, at least one sees the other. The holder rewrites its claim every few seconds. A
claim is dead when its process is, or when it has not changed for a while by the watcher's own clock.

A claim may be for one part alone. Claims for different parts are no rivals; a claim for the whole is a rival
of every other.
"""

import contextlib
import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import psutil

from gridmend.storage.store import StorageError, Store

RENEW_S = 5.0
EXPIRY_S = 60.0


class Lease:
    def __init__(
        self,
        store: Store,
        folder: str,
        on_wait: Callable[[str], None] | None = None,
        part: int | None = None,
    ) -> None:
        """`on_wait` is told who holds the lease, for as long as it has to be waited for."""
        self._store, self._folder, self._on_wait = store, folder, on_wait
        self._name = uuid.uuid4().hex + ("" if part is None else f".{part}") + ".claim"
        self.path = f"{folder}/{self._name}"
        self._watched: dict[str, tuple[bytes, float]] = {}
        self._released = threading.Event()
        self._renewal: threading.Thread | None = None

    def __enter__(self) -> Self:
        while not self.try_acquire():
            if self._on_wait and self._watched:
                holder = _holder(next(iter(self._watched.values()))[0])
                self._on_wait(f"process {holder['pid']} on {holder['host']}" if holder else "another process")
            _pause()
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def acquire_unless_in_use(self) -> bool:
        """Outwait dead claims, but give up as soon as a rival shows that it lives."""
        before: dict[str, tuple[bytes, float]] = {}
        while not self.try_acquire():
            if before and self._watched.items() - before.items():
                return False
            before = self._watched
            _pause()
        return True

    def try_acquire(self) -> bool:
        if self._has_rival():
            return False
        self._write_claim()
        if self._has_rival():
            self._store.delete(self.path)
            return False
        self._released.clear()
        self._renewal = threading.Thread(target=self._renew, daemon=True)
        self._renewal.start()
        return True

    def release(self) -> None:
        self._released.set()
        if self._renewal:
            self._renewal.join()
        # A claim that cannot be deleted expires, and the error that led here matters more.
        with contextlib.suppress(StorageError):
            self._store.delete(self.path)

    def confirm(self) -> None:
        """Raise if another process took the lease while this one was suspended or cut off."""
        if self._name not in self._store.files(self._folder):
            raise StorageError("another process took over this run while this one was not responding")

    def _renew(self) -> None:
        while not self._released.wait(RENEW_S):
            with contextlib.suppress(StorageError):
                self.confirm()
                self._write_claim()

    def _write_claim(self) -> None:
        claim = {"host": socket.gethostname(), "pids": _pid_space(), "pid": os.getpid(), "time": time.time()}
        self._store.write(self.path, json.dumps(claim).encode())

    def _has_rival(self) -> bool:
        watched = {}
        for name in self._store.files(self._folder):
            if name == self._name or not name.endswith(".claim") or _of_other_parts(name, self._name):
                continue
            try:
                claim = self._store.read(f"{self._folder}/{name}")
            except FileNotFoundError:
                continue
            seen, since = self._watched.get(name, (b"", 0.0))
            since = since if claim == seen else time.monotonic()
            if time.monotonic() - since > EXPIRY_S or _has_ended(claim):
                self._store.delete(f"{self._folder}/{name}")
            else:
                watched[name] = (claim, since)
        self._watched = watched
        return bool(watched)


def _pause() -> None:
    time.sleep(random.uniform(0.2, 1.0))


def _of_other_parts(name: str, other_name: str) -> bool:
    parts = [each.split(".")[1:-1] for each in (name, other_name)]
    return all(parts) and parts[0] != parts[1]


def _holder(claim: bytes) -> dict[str, Any] | None:
    """None if the claim cannot be read. It counts all the same, until it expires."""
    try:
        holder = json.loads(claim)
        return {key: holder[key] for key in ("host", "pids", "pid")}
    except (ValueError, KeyError, TypeError):
        return None


def _pid_space() -> str:
    """Equal for processes that can see each other's ids, which containers of one host name cannot."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"


def _has_ended(claim: bytes) -> bool:
    holder = _holder(claim)
    if holder is None or holder["pids"] != _pid_space():
        return False
    try:
        return bool(psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False

"""The lake: schemas, atomic writes, reads and manifests."""

from gridmend.storage.lake import Lake, open_lake
from gridmend.storage.run import Run
from gridmend.storage.store import StorageError

__all__ = ["Lake", "Run", "StorageError", "open_lake"]

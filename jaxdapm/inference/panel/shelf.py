"""An array of all assets that is filled block by block, and goes to disk if it is large."""

import tempfile
import threading
import weakref
from typing import Any, Self

import numpy as np
from jaxtyping import Int, Shaped

from jaxdapm.errors import InputError

IN_MEMORY_BYTES = 2**27


class Shelf:
    """The assets are on the first axis. A mapped file would do, but its pages count as memory."""

    def __init__(self, assets: int, like: Shaped[np.ndarray, "*shape"]) -> None:
        self.shape, self.dtype, self._size = (assets, *like.shape), like.dtype, like.nbytes
        self.values = (
            np.empty(self.shape, self.dtype) if assets * self._size <= IN_MEMORY_BYTES else None
        )
        if self.values is None:
            self._file, self._lock = tempfile.TemporaryFile(buffering=-1), threading.Lock()  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def put(
        self, assets: Int[np.ndarray, " asset"], values: Shaped[np.ndarray, "asset *shape"]
    ) -> None:
        if self.values is not None:
            self.values[assets] = values
            return
        try:
            with self._lock:
                for asset, row in zip(assets, values, strict=True):
                    self._file.seek(int(asset) * self._size)
                    self._file.write(np.ascontiguousarray(row).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot keep {self.shape[0] * self._size / 1e9:.1f} GB of draws in "
                f"{tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room, or "
                "lower keep_paths."
            ) from error

    def get(self, asset: int) -> Shaped[np.ndarray, "*shape"]:
        if self.values is not None:
            return self.values[asset]
        row = np.empty(self.shape[1:], self.dtype)
        with self._lock:
            self._file.seek(int(asset) * self._size)
            self._file.readinto(row.data)  # type: ignore[attr-defined]
        return row

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # nothing changes it once it is full

    def __reduce__(self) -> tuple:
        return _filled, (np.stack([self.get(asset) for asset in range(self.shape[0])]),)


def _filled(values: np.ndarray) -> Shelf:
    shelf = Shelf(len(values), values[0])
    shelf.put(np.arange(len(values)), values)
    return shelf

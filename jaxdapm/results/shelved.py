"""A panel's arrays as variables, which are read a few assets at a time if they are on disk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from jaxdapm.inference.panel.shelf import Shelf


def variable(shelf: Shelf, held: Sequence[str], dims: Sequence[str]) -> xr.Variable:
    """Over `dims`, from a shelf that holds each asset's values over `held`."""
    order = [("asset", *held).index(dim) for dim in dims]
    if shelf.values is not None:
        return xr.Variable(dims, shelf.values.transpose(order))
    return xr.Variable(dims, indexing.LazilyIndexedArray(_OnDisk(shelf, order)))


class _OnDisk(BackendArray):
    def __init__(self, shelf: Shelf, order: list[int]) -> None:
        self.shelf, self.order = shelf, order
        self.shape, self.dtype = tuple(shelf.shape[axis] for axis in order), shelf.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        wanted = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        assets, *rest = (np.atleast_1d(wanted[at]) for at in np.argsort(self.order))
        values = np.empty([len(each) for each in (assets, *rest)], self.dtype)
        for at, asset in enumerate(assets):
            row = self.shelf.get(asset)
            for axis, rows in enumerate(rest):
                if not np.array_equal(rows, np.arange(row.shape[axis])):
                    row = row.take(rows, axis)
            values[at] = row
        return values.transpose(self.order)[tuple(slice(None) if w.ndim else 0 for w in wanted)]

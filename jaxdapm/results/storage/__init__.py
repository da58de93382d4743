"""A fit on disk: one NetCDF file, with a group for each data set. See docs/format.md."""

from jaxdapm.results.storage.arrays import slabs
from jaxdapm.results.storage.netcdf import (
    FORMAT_VERSION,
    Stored,
    as_json,
    library_versions,
    read,
    write,
    write_in_parts,
)

__all__ = [
    "FORMAT_VERSION",
    "Stored",
    "as_json",
    "library_versions",
    "read",
    "slabs",
    "write",
    "write_in_parts",
]

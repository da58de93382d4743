"""`--scheduler`: the address of a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxdapm.errors import InputError

_CONNECT_SECONDS = 15


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs the `dask` extra: pip install 'jaxdapm[dask]'."
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Give the address that `dask scheduler` "
            f"printed, such as tcp://HOST:8786. {error}"
        ) from error
    with client:
        yield client

"""The sizes past which a file is refused, before the memory is spent."""

from jaxdapm.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_VALUES = 250_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_LINE_BYTES = 10_000_000
# Tables of numbers pack 3 to 50 times; only a small archive may unpack to more than this multiple.
MAX_PACKING = 200
SMALL_BYTES = 100_000_000


def unpacked_limit(packed: int) -> int:
    """The most that an archive of `packed` bytes may unpack to."""
    return min(MAX_BYTES, max(SMALL_BYTES, MAX_PACKING * packed))


def require_within(size: int, limit: int, what: str, unit: str) -> None:
    """Refuse a `size` above `limit`."""
    if size > limit:
        raise InputError(
            f"{what} is too large: over the limit of {limit:,} {unit}. Save the dates and columns "
            "that you need as a smaller file."
        )

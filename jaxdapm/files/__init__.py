"""Writing so that a failure or a kill leaves the old result or the new one, never half of each."""

from jaxdapm.files.atomic import PathLike, WriteError, expendable, replacing

__all__ = ["PathLike", "WriteError", "expendable", "replacing"]

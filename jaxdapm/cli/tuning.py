"""Process-wide JAX settings, which a command may choose for itself and a library must not."""

import os
import sys
from importlib.metadata import version

import platformdirs

SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=200000"
"""Makes jax 0.10 compile a Kalman loop to one kernel, as later versions do by themselves."""


def tune_process() -> None:
    """Keep compiled programs between runs, and compile small loops whole.

    JAX reads these settings once, so this acts only before JAX is imported. What the user has set
    is left alone.
    """
    if "jax" in sys.modules:
        return
    cache = platformdirs.user_cache_path("jaxdapm") / "compiled"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        pass  # with a read-only home, every run compiles afresh
    else:
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    flags = os.environ.get("XLA_FLAGS", "")
    major, minor = map(int, version("jaxlib").split(".")[:2])
    if (major, minor) < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {SMALL_LOOPS}".strip()

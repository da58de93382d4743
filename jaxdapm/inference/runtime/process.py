"""The settings that JAX takes only for a whole process, made when a model is first used.

What the user has set is left alone, and importing jaxdapm sets nothing.
"""

import functools
import os

import jax
import platformdirs
from jax._src import xla_bridge
from jax.experimental.compilation_cache import compilation_cache

from jaxdapm.kernels import lapack, scans
from jaxdapm.notes import warn_user

_OPTION = "xla_cpu_small_while_loop_byte_threshold"
SMALL_LOOPS = f"--xla_backend_extra_options={_OPTION}=200000"
"""Makes jax 0.10 compile a Kalman loop to one kernel, as later versions do by themselves."""


@functools.cache
def prepare() -> bool:
    """Keep compiled programs between runs, and compile small loops whole. False if too late."""
    lapack.prevent_deadlock()
    _use_cache()
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ >= (0, 12) or "xla_backend_extra_options" in flags:
        return True
    if xla_bridge.backends_are_initialized():  # XLA has read its flags, and reads them only once
        return False
    os.environ["XLA_FLAGS"] = f"{flags} {SMALL_LOOPS}".strip()
    return True


@functools.cache
def warn_if_late() -> None:
    """Before a long run of Kalman filters, say once if it will be slower than it need be."""
    if not prepare() and scans.platform() == "cpu":
        warn_user(
            "JAX was already running when jaxdapm was first used, so this run is slower than it "
            f"need be, with the same result. Next time make the model first, or set XLA_FLAGS="
            f"{SMALL_LOOPS} before Python starts.",
            RuntimeWarning,
        )


def has_own_small_loops() -> bool:
    """Whether the user has told XLA what a small loop is, and not as `SMALL_LOOPS` does."""
    flags = os.environ.get("XLA_FLAGS", "")
    return _OPTION in flags and SMALL_LOOPS not in flags.split()


def _use_cache() -> None:
    values = jax.config.values
    if (
        values["jax_compilation_cache_dir"] is not None
        or not values["jax_enable_compilation_cache"]
    ):
        return
    folder = platformdirs.user_cache_path("jaxdapm") / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # with a read-only home, every run compiles afresh
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        least = "jax_persistent_cache_min_compile_time_secs"
        if values[least] == 1 and least.upper() not in os.environ:  # JAX's own default
            jax.config.update(least, 0.2)
        compilation_cache.reset_cache()  # an earlier compilation may have found that there was none

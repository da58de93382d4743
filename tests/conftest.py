import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from jaxtyping import install_import_hook

# Every call of a kernel has its annotated shapes checked.
install_import_hook("jaxdapm.kernels", "beartype.beartype")

from jaxdapm.inference.runtime.process import prepare  # noqa: E402

prepare()  # before a test that calls JAX itself can start it

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files."""
    if not os.environ.get("JAXDAPM_DATA"):
        pytest.skip("JAXDAPM_DATA is not set")
    return Path(os.environ["JAXDAPM_DATA"]).resolve()


@pytest.fixture
def x64():
    """Double precision, for tests that call JAX functions themselves. Models must not need it."""
    import jax

    with jax.enable_x64(True):
        yield

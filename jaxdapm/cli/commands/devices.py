"""`jaxdapm devices`: what will run where."""

import shutil
from typing import Any

from jaxdapm.errors import InputError, require_count


def _name(device: Any) -> str:
    kind = "" if device.device_kind == device.platform else f" ({device.device_kind})"
    return f"{device.platform}:{device.id}{kind}"


def devices(*, chains: int = 4) -> None:
    """Show the devices that JAX sees, and where the chains of a run would go.

    Args:
        chains: The number of chains to place.
    """
    require_count("--chains", chains)
    import jax

    from jaxdapm.inference.runtime import resources

    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"JAX cannot start its backend. Check JAX_PLATFORMS and the GPU's driver. {error}"
        ) from error
    placed: dict[Any, list[int]] = {device: [] for device in found}
    for device, group in resources.place_chains(chains):
        placed[device] += group
    cores, memory = resources.cores(), resources.available_memory() / 1e9
    print(f"JAX {jax.__version__}; {cores} CPU cores and {memory:.1f} GB of memory are available.")
    for device, group in placed.items():
        print(
            f"  {_name(device)}: " + (f"chains {', '.join(map(str, group))}" if group else "idle")
        )
    if found[0].platform != "cpu":
        print("Each device runs its chains as one batch. Set JAX_PLATFORMS=cpu to use the CPU.")
    else:
        print(f"Each chain runs by itself, {min(chains, max(cores, len(found)))} at a time.")
        seen = "An NVIDIA driver is installed, but JAX" if shutil.which("nvidia-smi") else "JAX"
        print(f'{seen} is using no GPU. For an NVIDIA GPU: pip install "jaxdapm[cuda]".')
    print(f"Work without chains runs on {_name(found[0])}. Models compute in float64.")

"""`jaxdapm devices`: what will run where, and whether a GPU is right and worth it."""

import shutil
from typing import Any, Literal

from jaxdapm.cli.base import Flag
from jaxdapm.errors import InputError, SamplingError, require_count

_ROW = "{:<9}{:>7}{:>6}{:>18}{:>18}{:>10}"


def devices(
    *,
    chains: int = 4,
    check: Flag = False,
    device: str = "gpu",
    family: Literal["all", "betas", "prices", "sur", "predict", "yields"] = "all",
) -> None:
    """Show the devices that JAX sees, and where the chains of a run would go.

    Args:
        chains: The number of chains to place.
        check: Run each family on the CPU and on the GPU, and compare. It takes a few minutes.
        device: What to check against the CPU, such as gpu:1.
        family: Which model to check.
    """
    require_count("--chains", chains)
    import jax

    from jaxdapm.inference.runtime import process, resources
    from jaxdapm.inference.runtime.devices import name

    process.prepare()
    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"JAX cannot start its backend. Check JAX_PLATFORMS and the GPU's driver. {error}"
        ) from error
    resources.require_memory(100 * chains, "Lower --chains.")
    placed: dict[Any, list[int]] = {each: [] for each in found}
    for each, group in resources.place_chains(chains):
        placed[each] += group
    cores, memory = resources.cores(), resources.available_memory() / 1e9
    print(f"JAX {jax.__version__}; {cores} CPU cores and {memory:.1f} GB of memory are available.")
    for each, group in placed.items():
        print(f"  {name(each)}: " + (f"chains {', '.join(map(str, group))}" if group else "idle"))
    if found[0].platform != "cpu":
        print("That is with --device gpu. By default only wide work goes there: large panels,")
        print("particle filters, searches over factors and studies.")
    else:
        print(f"Each chain runs by itself, {min(chains, max(cores, len(found)))} at a time.")
        seen = "An NVIDIA driver is installed, but JAX" if shutil.which("nvidia-smi") else "JAX"
        print(f'{seen} is using no GPU. For an NVIDIA GPU: pip install "jaxdapm[cuda]",')
        print('or "jaxdapm[cuda12]" with a driver before 580 or a card such as the V100.')
    if check:
        _check(device, family)


def _check(device: str, family: str) -> None:
    from jaxdapm.cli import device_check
    from jaxdapm.inference.runtime.devices import find

    find(device)
    print(f"\nSeconds on the CPU and on {device}. The gap is the largest, in Monte Carlo errors.")
    print(_ROW.format("", "agree", "gap", "first run", "once compiled", "speed-up"), flush=True)
    wrong = []
    for row in device_check.outcomes([*device_check.RUNS] if family == "all" else [family], device):
        times = ["{:.1f}, {:.1f}".format(*pair) for pair in (row.first, row.compiled)]
        ratio = f"{row.compiled[0] / row.compiled[1]:.2f}"
        verdict = "yes" if row.agrees else "NO"
        print(_ROW.format(row.family, verdict, f"{row.gap:.1f}", *times, ratio), flush=True)
        wrong += [] if row.agrees else [row.family]
    if wrong:
        raise SamplingError(
            f"{device} disagrees with the CPU on {', '.join(wrong)}. Use --device cpu."
        )

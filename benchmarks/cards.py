"""What XLA's GPU compiler makes of a program, without a GPU.

It needs the CUDA plugin and compiler that `.ci/gpu` installs, and JAX_PLATFORMS=cpu. The counts
come from the optimised program's text, with each loop's body counted once for every trip.
"""

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from jaxdapm.inference.runtime import portable
from jaxdapm.kernels import scans

LAUNCH_SECONDS = 3e-6
"""Assumed, for one kernel after another."""


class Card(NamedTuple):
    """The maker's figures: bytes a second, and operations a second in double and in single."""

    name: str
    bandwidth: float
    double: float
    single: float


A100 = Card("A100", 1.555e12, 9.7e12, 19.5e12)
RTX_4090 = Card("RTX 4090", 1.008e12, 82.6e12 / 64, 82.6e12)

_TARGET = {
    "cuda_compute_capability": "{ major: 8 }",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": int(A100.bandwidth),
    "device_memory_size": 40 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 2**10,
    "threads_per_core_limit": 2**11,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
_FREE = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "opt-barrier",
    "after-all",
}
_COSTS = dict.fromkeys(("add", "subtract", "multiply", "maximum", "minimum", "reduce"), 1)
_COSTS |= dict.fromkeys(("divide", "sqrt", "rsqrt"), 8)
_COSTS |= dict.fromkeys(("exponential", "exponential-minus-one", "log", "log-plus-one", "erf"), 20)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (.*?) ([a-z][a-z-]*)\((.*)")
_ARRAY = re.compile(r"([a-z]+)(\d*)\[([\d,]*)\]")


class Kernel(NamedTuple):
    """How often it starts; and each time the bytes that it reads and writes, and its work."""

    launches: int
    moved: float
    double: float
    single: float

    def seconds(self, card: Card) -> float:
        work = self.double / card.double + self.single / card.single
        return self.launches * (LAUNCH_SECONDS + max(self.moved / card.bandwidth, work))


@functools.cache
def _device() -> Any:
    figures = " ".join(f"{name}: {value}" for name, value in _TARGET.items())
    text = f'gpu_device_info {{ {figures} }} platform_name: "CUDA" device_description_str: "A100"'
    text += " runtime_version { major: 13 } dnn_version_info { major: 9 minor: 10 }"
    found = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1")
    return found.devices[0]


def compile_for_a100(function: Callable, *arguments: Any, logarithmic: bool = True) -> Any:
    """In the form that a GPU would choose, or with a step a date."""
    sharding = portable.sharding(_device())
    with jax.enable_x64(True), scans.forcing(logarithmic):
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding),
            jax.eval_shape(lambda *given: given, *arguments),
        )
        return jax.jit(function).lower(*shapes).compile()


def _arrays(shape: str) -> Iterator[tuple[str, int]]:
    for kind, bits, sizes in _ARRAY.findall(shape):
        yield kind + (bits or "8"), math.prod(int(size) for size in sizes.split(",") if size)


def _bytes(shape: str) -> float:
    return sum(int(re.sub(r"\D", "", kind)) / 8 * size for kind, size in _arrays(shape))


def kernels(compiled: Any, unknown: int = 1) -> list[Kernel]:
    """A loop whose length is not known when it is compiled counts `unknown` trips."""
    bodies: dict[str, list[tuple[str, ...]]] = {}
    for line in compiled.as_text().splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            body = bodies["ENTRY" if head[1] else head[2]] = []
        elif bodies and (found := _INSTRUCTION.match(line)):
            body.append(found.groups())
    shapes = {name: shape for body in bodies.values() for name, shape, *_ in body}

    def operands(rest: str) -> list[str]:
        return [shapes.get(name, "") for name in re.findall(r"%([\w.-]+)", rest.split(")")[0])]

    def work(names: list[str], kind: str) -> float:
        return sum(
            _COSTS.get(operation, 0) * size
            for name in names
            for _, shape, operation, rest in bodies[name]
            for own, size in _arrays(operands(rest)[0] if operation == "reduce" else shape)
            if own == kind
        )

    def walk(name: str, launches: int) -> Iterator[Kernel]:
        for _, shape, operation, rest in bodies[name]:
            called = [each for each in re.findall(r"%([\w.-]+)", rest) if each in bodies]
            if operation == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                for part in called:
                    yield from walk(part, launches * (int(trips[1]) if trips else unknown))
            elif operation in ("conditional", "call"):
                yield from max((list(walk(part, launches)) for part in called), key=count)
            elif operation not in _FREE and not operation.endswith("-done"):
                moved = _bytes(shape) + sum(map(_bytes, operands(rest)))
                yield Kernel(launches, moved, work(called, "f64"), work(called, "f32"))

    return list(walk("ENTRY", 1))


def count(found: list[Kernel]) -> int:
    """Kernels in a row."""
    return sum(kernel.launches for kernel in found)

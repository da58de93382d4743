"""`jaxdapm demo`."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from jaxdapm.cli.command import Command

_FOLDERS = {"predict": "predictability", "yields": "term_structure"}


@dataclass
class Demo(Command):
    """Fit a model to real example data, and write its report.

    Args:
        family: Which model. predict and yields need the examples extra.
    """

    name = "demo"

    family: Literal["betas", "prices", "sur", "predict", "yields"] = "betas"

    def folder(self) -> Path:
        if self.out or self.family == "betas":
            return super().folder()
        return Path("out", f"demo-{self.family}")

    def estimate(self) -> Any:
        module = import_module(f"jaxdapm.families.{_FOLDERS.get(self.family, self.family)}.demo")
        return module.demo(progress=not self.quiet)

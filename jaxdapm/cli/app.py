"""The `jaxdapm` command."""

import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Group, Parameter

from jaxdapm import __version__
from jaxdapm.cli import lists, repeating, runfile
from jaxdapm.cli.base import Command, Flag
from jaxdapm.cli.commands.betas import Betas
from jaxdapm.cli.commands.demo import Demo
from jaxdapm.cli.commands.devices import devices
from jaxdapm.cli.commands.fama_macbeth import FamaMacBeth
from jaxdapm.cli.commands.inspect import inspect
from jaxdapm.cli.commands.predict import Predict
from jaxdapm.cli.commands.prices import Prices
from jaxdapm.cli.commands.study import Study
from jaxdapm.cli.commands.sur import Sur
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.cli.output import NotWrittenError
from jaxdapm.errors import InputError, SamplingError
from jaxdapm.files.signals import Terminated, stopping_gently

COMMANDS: dict[str, type[Command]] = {
    command.name: command for command in (Betas, Prices, FamaMacBeth, Sur, Predict, Yields, Study)
}

_YOUNG_OBJECTS = 50_000

app = App(
    name="jaxdapm",
    help="Estimate dynamic asset pricing models.\n\n"
    "For the options of an input file, see `jaxdapm inspect --help`.",
    version=__version__,
    result_action="return_value",
)
_MODELS, _TOOLS = Group("Models", sort_key=1), Group("Tools", sort_key=2)
for _name, _command in COMMANDS.items():
    app.command(_command, name=_name, group=_MODELS)
app.command(Demo, name="demo", group=_TOOLS)
app.command(inspect, group=_TOOLS)
app.command(devices, group=_TOOLS)


@app.command(group=_TOOLS)
def run(file: Path, /, *flags: Annotated[str, Parameter(allow_leading_hyphen=True)]) -> Command:
    """Run the command that a TOML file describes.

    Args:
        file: The run file. Its keys are the flags of its command.
        flags: Flags to use in place of the file's keys, such as --out DIR --overwrite --draws 500.
    """
    return runfile.read(file.expanduser(), COMMANDS, runfile.overrides(flags))


@app.command(group=_TOOLS)
def report(
    fit: Path, /, *, out: Path | None = None, figures: Path | None = None, overwrite: Flag = False
) -> None:
    """Write the report of a saved fit.

    Args:
        fit: A fit.nc, or the folder that holds it.
        out: The HTML file, or a folder for it. By default report.html beside the fit.
        figures: A folder in which to write each figure as a PDF too.
        overwrite: Replace an earlier report, and its figures.
    """
    from jaxdapm.loading import load

    fit = fit.expanduser()
    target = (out or (fit if fit.is_dir() else fit.parent)).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        target = target / "report.html"
    loaded = load(fit)
    if target.exists() and not overwrite:
        raise InputError(f"{target} already exists. Choose another --out, or give --overwrite.")
    if figures and any(figures.expanduser().glob("*.pdf")) and not overwrite:
        raise InputError(f"{figures} holds PDFs. Choose another --figures, or give --overwrite.")
    written = loaded.report(target, figures=figures)
    print(f"Wrote {written}{f', and its figures in {figures}' if figures else ''}.")


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 2 for bad input and 1 for a run that failed."""
    if arguments is not None:
        with stopping_gently():
            return _main(list(arguments))
    # The process is ours. Imports, tracing and figures make millions of objects that live long, and
    # Python would search them for cycles again and again, and once more as it ends.
    gc.set_threshold(_YOUNG_OBJECTS)
    status = main(sys.argv[1:])
    gc.freeze()
    return status


def _main(arguments: list[str]) -> int:
    typed = list(arguments)
    try:
        if arguments and arguments[0] in COMMANDS:
            arguments[1:] = lists.spell_out(COMMANDS[arguments[0]], arguments[1:])
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            function, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
            outcome = function(*bound.args, **bound.kwargs)
            if isinstance(outcome, Command):
                run_file = bound.args[0].expanduser() if function is run else None
                outcome(repeating.record(typed, run_file))
    except (InputError, CycloptsError) as error:
        _say("error", error)
        return 2
    except (SamplingError, NotWrittenError) as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "Out of memory. Repeat the command with more, and it resumes.")
        return 1
    except KeyboardInterrupt as stop:
        _say("interrupted", "repeat the command, and it resumes.")
        return 128 + (stop.number if isinstance(stop, Terminated) else signal.SIGINT)
    return 0

"""Run command lines in a process with little memory, and print how each ends, as JSON."""

import contextlib
import io
import json
import resource
import signal
import sys

import jax
import psutil

from jaxdapm.cli.app import main
from jaxdapm.cli.output import Output
from jaxdapm.inference.runtime import process
from jaxdapm.inference.runtime.progress import Bar

SPARE_BYTES = 6 * 10**9
CPU_SECONDS = 90
"""Far more than a refusal takes, since an accepted size compiles."""


class Stop(BaseException):
    pass


def stop(outcome):
    def raising(*_):
        raise Stop(outcome)

    return raising


def outcome_of(line):
    said = io.StringIO()
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        with contextlib.redirect_stderr(said):
            status = main([*line.split(), "--quiet"])
        return f"status {status}, {said.getvalue().splitlines()[-1]}"
    except Stop as stopped:
        return str(stopped)
    except Exception as error:
        return repr(error)[:300]
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


if __name__ == "__main__":
    Bar.begin = Output.publish = stop("accepted")
    signal.signal(signal.SIGPROF, stop("too slow"))
    process.prepare()
    jax.devices()
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for line in sys.argv[1:]:
        print(json.dumps([line, outcome_of(line)]), flush=True)

"""A pytest plugin, `-p resuming.plugin`, that leaves out the tests that this code has passed."""

from collections import defaultdict
from typing import Any

import pytest

from resuming.record import Record, digest, stamp

SOURCES = ("jaxdapm", "tests", "benchmarks", "models", "notebooks")
SLOWEST = 10
OUTCOMES = ("passed", "xfailed", "skipped", "failed")
"""From best to worst. A test has the worst of its setup, call and teardown."""

ALWAYS = "tests/test_docs.py"
"""Its tests run the examples of the docs, which the digest leaves out."""


def pytest_configure(config: pytest.Config) -> None:
    if hasattr(config, "workerinput"):  # a worker of xdist, which reports to the one recorder
        passed = config.workerinput["passed"]
    else:
        root = config.rootpath
        files = root.glob("tests/**/test_*.py")
        stamps = {path.relative_to(root).as_posix(): stamp(path) for path in files}
        recorder = Recorder(Record(root / "out" / "validate" / digest(root, SOURCES)), stamps)
        config.pluginmanager.register(recorder)
        passed = recorder.earlier
    config.pluginmanager.register(Selector(passed))


def _outcome(phase: pytest.TestReport) -> str:
    return "xfailed" if phase.skipped and hasattr(phase, "wasxfail") else phase.outcome


class Selector:
    """Deselects the tests that have passed."""

    def __init__(self, passed: list[str]) -> None:
        self.passed = set(passed)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, config: pytest.Config, items: list[Any]) -> None:
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in self.passed])
        items[:] = [item for item in items if item.nodeid not in self.passed]


class Recorder:
    """Records each test as it ends, and sums up this sitting with the earlier ones."""

    def __init__(self, record: Record, stamps: dict[str, str]) -> None:
        """What `record` holds of a file of tests that has since changed, or gone, is dropped."""
        self.record, self.stamps = record, stamps
        record.entries = {
            name: entry
            for name, entry in record.entries.items()
            if entry["stamp"] == self._stamp(name)
        }
        settled = record.named("passed") + record.named("xfailed")
        self.earlier = [name for name in settled if not name.startswith(ALWAYS)]
        self.phases: dict[str, list[pytest.TestReport]] = defaultdict(list)

    def _stamp(self, test: str) -> str:
        return self.stamps.get(test.partition("::")[0], "")

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        # Not read from the folder, since a worker that replaces another must collect as it did.
        node.workerinput["passed"] = self.earlier

    def pytest_report_header(self) -> str:
        return f"record: {self.record.folder}, where {len(self.earlier)} tests are done"

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        phases = self.phases[report.nodeid]
        phases.append(report)
        # A test that an interrupt cuts short has no teardown, and one that kills its worker fails.
        if report.when == "teardown" or report.failed:
            outcome = max(map(_outcome, phases), key=OUTCOMES.index)
            if outcome == "passed" and not any(phase.when == "call" for phase in phases):
                return  # as with --setup-only
            errors = "".join(phase.longreprtext for phase in phases if phase.failed)
            seconds = sum(phase.duration for phase in phases)
            name, printed = report.nodeid, report.capstdout + errors
            self.record.add(name, outcome, seconds, printed, stamp=self._stamp(name))

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if session.exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED and self.earlier:
            session.exitstatus = pytest.ExitCode.OK

    def pytest_terminal_summary(self, terminalreporter: Any, exitstatus: int) -> None:
        record, entries = self.record, self.record.entries
        counts = (f"{len(record.named(each))} {each}" for each in OUTCOMES)
        minutes = sum(entry["seconds"] for entry in entries.values()) / 60
        slowest = sorted(entries, key=lambda name: -entries[name]["seconds"])[:SLOWEST]
        lines = [
            *(f"{entries[name]['seconds']:7.0f} s  {name}" for name in slowest),
            *(f"FAILED {name}" for name in record.named("failed")),
            f"{', '.join(counts)} on this code; the tests took {minutes:.1f} minutes in all.",
        ]
        if exitstatus == pytest.ExitCode.INTERRUPTED:
            lines.append("The run is unfinished. Repeat the command to go on.")
        printed = (
            f"\n== {name}\n{entry['printed'].rstrip()}"
            for name, entry in sorted(entries.items())
            if entry["printed"].strip()
        )
        path = record.folder / "summary.txt"
        path.write_text("\n".join([*lines, *printed, ""]), encoding="utf-8")
        terminalreporter.section("the whole run, with its slowest tests")
        terminalreporter.write_line("\n".join([*lines, f"What they printed is in {path}."]))

"""The Python blocks of the README and the docs run, top to bottom, beside the real data files.

A block marked `py` in place of `python` is slow, and runs with the rest under `make validate`.
"""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name(page):
    return str(page.relative_to(ROOT))


def blocks(page, fence):
    return re.findall(rf"^```(?:{fence})\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


QUICK = [pytest.param(page, "python", id=name(page)) for page in PAGES if blocks(page, "python")]
WHOLE = [
    pytest.param(page, "python|py", id=f"{name(page)}, whole", marks=pytest.mark.validate)
    for page in PAGES
    if blocks(page, "py")
]


@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
@pytest.mark.parametrize(("page", "fence"), QUICK + WHOLE)
def test_examples_run(page, fence, tmp_path, monkeypatch, request):
    code = "\n".join(block for block in blocks(page, fence) if "SLURMCluster" not in block)
    if "read_table" in code:
        for file in request.getfixturevalue("real_data").iterdir():
            (tmp_path / file.name).symlink_to(file)
    monkeypatch.chdir(tmp_path)
    exec(compile(code, name(page), "exec"), {"__name__": "__main__"})


def test_the_site_lists_every_page():
    listed = re.findall(r'"([\w/]+\.md)"', (ROOT / "manual/zensical.toml").read_text("utf-8"))
    assert {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]} <= set(listed)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_tests_that_ci_names_exist():
    scripts = "".join(path.read_text(encoding="utf-8") for path in (ROOT / ".ci").iterdir())
    named = re.findall(r"\btests/[\w/.]+", scripts)
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []

"""The manual is followed page by page as a reader would, and its links and finished report are current.

A block marked `epi NAME` or `csv NAME` is saved under that name, and a `diff` edits the file saved last. `sh` and
`python` blocks are run, and a `text` block quotes from what the one before it printed.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import epilang
from epilang._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def edit(file, diff):
    old, new = ("".join(line[1:] for line in diff.splitlines(True) if line[0] == sign) for sign in "-+")
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new) if old else text + new, encoding="utf-8")


def shell(line):
    """Installing, and what needs a cluster, is left to other tests."""
    program, *arguments = shlex.split(line, comments=True) or [""]
    if program == "python":
        return subprocess.run([sys.executable, *arguments]).returncode
    return main(arguments) if program == "epi" and "--scheduler" not in arguments else 0


def rounded(text):
    return re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.3g}", text)


# The catalogue's examples are faulty on purpose, and tests/syntax/test_manual.py has them.
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p) and p.stem != "diagnostics"], ids=lambda p: p.name)
def test_the_examples_work(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("MPLBACKEND", "agg")
    steps, names = blocks(page), {}
    for (language, name, text), (_, _, following) in zip(steps, [*steps[1:], ("", "", "")], strict=True):
        if name:
            (saved := Path(name)).write_text(text, encoding="utf-8")
        elif language == "epi":
            assert epilang.parse(text).warnings == ()
        elif language == "diff":
            edit(saved, text)
        elif language == "text":
            printed = rounded("".join(capfd.readouterr()))
            assert [part for part in rounded(text).split("...\n") if part not in printed] == []
        elif language == "sh":
            capfd.readouterr()
            assert max(map(shell, text.splitlines())) == (": error E" in following)
        elif language == "python":
            exec(text, names)
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


def test_the_model_in_the_readme_has_all_its_theorems():
    theorems = epilang.parse(blocks(ROOT / "README.md")[0][2]).analyze().theorems
    assert {theorem["status"] for theorem in theorems.values()} == {"proved"}


@pytest.mark.parametrize("page", [*PAGES, *(ROOT / "docs/example").glob("*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(<?([^)#>]*)#?([^)>]*)", text):
        if target and "://" not in target:
            assert (page.parent / target).exists()
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_finished_report_is_current(tmp_path):
    """`make example` rewrites it. Figures are compared by name, since their bytes depend on matplotlib's version."""
    kept = ROOT / "docs" / "example"
    epilang.load("seir_demography").report(tmp_path / "seir_demography.md")
    assert (tmp_path / "seir_demography.md").read_bytes() == (kept / "seir_demography.md").read_bytes()
    assert {p.name for p in tmp_path.glob("*_figures/*")} == {p.name for p in kept.glob("*_figures/*")}

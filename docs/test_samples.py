"""Runs the manual's Python blocks, the docstrings' examples, and the scripts in examples/."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lpvdfk
import lpvdfk_plugins

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}
# Modules that scripts import, and what has a tox environment of its own or needs a user's file.
NOT_SCRIPTS = {
    "coupled_plants.py",
    "linearisation.py",
    "random_plants.py",
    "true_loop.py",
    "study.py",
    "ceilings.py",
    "regenerate.py",
    "disc.py",
}
SCRIPTS = [
    path
    for path in sorted(ROOT.glob("examples/**/*.py"))
    if path.name not in NOT_SCRIPTS and "custom_basis" not in path.parts
]


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(PAGES[page]), encoding="utf-8")
    run(tmp_path, "page.py")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_an_example_runs(script, tmp_path):
    run(tmp_path, script, *["--quick"] * ("quick" in script.read_text(encoding="utf-8")))


def test_the_docstrings_examples_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [
        doctest.testmod(importlib.import_module(module.name))
        for package in (lpvdfk, lpvdfk_plugins)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_every_warning_code_is_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("lpvdfk/**/*.py"))
    manual = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    codes = set(re.findall(r'DesignWarning\(\s*"(\w+)"', source))
    assert "dead_time" in codes
    assert {code for code in codes if f"| `{code}` |" not in manual} == set()

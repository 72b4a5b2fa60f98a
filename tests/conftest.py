"""Fixtures for the whole suite."""

import os
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from made_once import FOLDER

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="run whole sweeps")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # the workers inherit it
        folder = tempfile.TemporaryDirectory()
        os.environ[FOLDER] = folder.name
        config.add_cleanup(folder.cleanup)


def pytest_collection_modifyitems(config, items):
    """Keep the first case of each sweep, and then one in ``every``."""
    if config.getoption("--every-case"):
        return
    seen, kept, left = Counter(), [], []
    for item in items:
        test, sweep = item.nodeid.partition("[")[0], item.get_closest_marker("sweep")
        is_left = sweep and seen[test] % sweep.kwargs["every"]
        (left if is_left else kept).append(item)
        seen[test] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public measurement files beside the checkout. They are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public measurement files are not beside this checkout")
    return folder


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process: ``status, out, err = cli("design", path, ...)``."""
    from lpvdfk.cli import main

    # Or a slow machine would add lines of progress.
    monkeypatch.setattr("lpvdfk.cli.console.SECONDS_BETWEEN_LINES", 1e4)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run

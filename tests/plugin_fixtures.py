"""Plugins that exist only for one test, and a small record to design from."""

import os
import sys
import textwrap

import numpy as np
import pytest
from processes import run_python

import lpvdfk
from lpvdfk.extension import discovery


@pytest.fixture(autouse=True)
def _no_registration_outlives_its_test(monkeypatch):
    monkeypatch.setattr(discovery, "_registered", {})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """``install(module, source)`` lays out a package as pip would. New processes see it too."""
    site, modules = tmp_path / "site", []
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)

    def add(module, source):
        (site / f"{module}.py").write_text(textwrap.dedent(source), encoding="utf-8")
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        package = module.replace("_", "-")
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[lpvdfk]\n{module} = {module}\n")
        modules.append(module)
        os.utime(site, ns=(len(modules), len(modules)))  # the finders cache a folder by its time
        discovery._installed.cache_clear()

    yield add
    for module in modules:
        sys.modules.pop(module, None)
    discovery._installed.cache_clear()


@pytest.fixture
def python(tmp_path):
    """Run a script in a new process, and give what it printed."""

    def run(script, *, bare=False):
        environment = {k: v for k, v in os.environ.items() if not (bare and k == "PYTHONPATH")}
        return run_python(script, silent=False, cwd=tmp_path, env=environment)

    return run


@pytest.fixture(scope="session")
def record():
    """A first-order plant whose pole depends on its state."""
    rng = np.random.default_rng(0)
    u, x = np.convolve(rng.normal(size=600), np.hanning(12) / 5, "same"), np.zeros(600)
    for k in range(599):
        x[k + 1] = (0.85 - 0.1 * x[k] ** 2) * x[k] + 0.3 * u[k]
    return lpvdfk.Dataset(u=u, x=x + rng.normal(0, 1e-3, 600), dt=0.1)

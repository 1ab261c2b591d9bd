import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

from fem.cli import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which have a core each


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Besides those that are marked in place, the tests in slow.txt are slow."""
    listed = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in (item for item in items if item.nodeid in listed):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=status, out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None
        )

    return run


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("needs the mesh extra and its system libraries")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
    if hasattr(signal, "SIGPIPE"):  # Gmsh resets it, and a broken pipe in a later test would end the process
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs every extra, so there a test that skips for want of one has failed."""
    report = yield
    if (
        report.skipped
        and os.environ.get("COATFEM_REQUIRE_EXTRAS")
        and "third-party samples" not in str(report.longrepr)
    ):
        report.outcome = "failed"
    return report

"""The installer's own logic. What its installers fetch needs a network, and is not tried here."""

import runpy
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts")


@pytest.fixture
def tool(tmp_path, monkeypatch):
    for name in ("PATH", "PYENV_ROOT", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    return runpy.run_path(Path(__file__).parents[1] / "tools/install_pythons.py")


def stand_in(path, status=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\nexit {status}\n")
    path.chmod(0o755)
    return path


def unreachable(version, work):
    raise OSError("no route")


def test_pyenvs_python_is_preferred_to_a_dead_shim_and_to_installing(tool, tmp_path):
    stand_in(tmp_path / "python3.10", status=127)
    python = stand_in(tmp_path / "versions/3.10.4/bin/python")
    assert tool["install"]("3.10", [unreachable]) == python


def test_the_next_installer_is_tried_and_its_result_is_found_again(tool):
    python = tool["FOLDER"] / "3.10/bin/python3.10"
    assert tool["install"]("3.10", [unreachable, lambda *_: stand_in(python)]) == python
    assert tool["find_python"]("3.10") == python


def test_failure_gives_every_reason(tool):
    with pytest.raises(SystemExit, match=r"(?s)no route.*does not run.*3\.10 could not"):
        tool["install"]("3.10", [unreachable, lambda *_: None])

"""Install the oldest and the newest supported Python, unless the machine has them already.

One on the PATH or under pyenv is used as it is. A missing one goes in the user's cache folder.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

OLDEST, NEWEST = "3.10", "3.13"
FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "skeb" / "pythons"

# The release of Debian that carries each version. None has carried 3.10.
DEBIAN_RELEASES = {"3.13": "trixie"}
DEBIAN_KEYS = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
BUILD_PACKAGES = """gcc make xz-utils libc6-dev libbz2-dev libffi-dev liblzma-dev libsqlite3-dev
libssl-dev zlib1g-dev"""


def run(*command, cwd=None):
    """Return a command's output. If it fails, that output is in the exception."""
    parts = [str(part) for part in command]
    return subprocess.run(parts, cwd=cwd, check=True, capture_output=True, text=True).stdout


def find_python(version):
    """Return a Python of this version that can make an environment with pip, or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in [
        shutil.which(f"python{version}"),
        *pyenv.glob(f"versions/{version}.*/bin/python"),
        *FOLDER.glob(f"*/bin/python{version}"),
    ]:
        # A pyenv shim can point to nothing, and Debian ships its Python without ensurepip.
        trial = [python, "-c", "import bz2, ctypes, ensurepip, ssl, venv, zlib"]
        if python and not subprocess.run(trial, capture_output=True).returncode:
            return python
    return None


def build_from_debian(version, work):
    """Compile Debian's source package, since its binaries need their own release's C library."""
    if version not in DEBIAN_RELEASES or not DEBIAN_KEYS.exists():
        raise LookupError("there is no such Debian package for this machine")
    run("apt-get", "update")
    run("apt-get", "install", "--yes", "--no-upgrade", *BUILD_PACKAGES.split())
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    if not mirrors:
        raise LookupError("apt has no Debian mirror")
    source = f"deb-src [signed-by={DEBIAN_KEYS}] {mirrors[0]} {DEBIAN_RELEASES[version]} main\n"
    (work / "sources.list").write_text(source)
    (work / "lists" / "partial").mkdir(parents=True)
    # With lists of its own, this apt leaves the machine's choice of packages alone.
    settings = {
        "Etc::SourceList": work / "sources.list",
        "Etc::SourceParts": work / "none",
        "State::Lists": work / "lists",
        "Cache": work,
    }
    apt = ["apt-get", *(f"-oDir::{name}={path}" for name, path in settings.items())]
    run(*apt, "update")
    run(*apt, "source", "--download-only", f"python{version}", cwd=work)
    (archive,) = work.glob("*.orig.tar.?z")
    run("tar", "--extract", "--strip-components=1", "--file", archive, cwd=work)
    run("./configure", f"--prefix={FOLDER / version}", "--disable-test-modules", cwd=work)
    run("make", f"--jobs={len(os.sched_getaffinity(0))}", cwd=work)
    run("make", "install", cwd=work)


def download_with_uv(version, work):
    """Fetch a standalone build, which needs more of the network than a package index."""
    run(sys.executable, "-m", "venv", work)
    run(work / "bin/python", "-m", "pip", "install", "uv>=0.8")
    run(work / "bin/uv", "python", "install", "--no-bin", "--install-dir", FOLDER, version)


def install(version, installers=(build_from_debian, download_with_uv)):
    """Return a Python of this version, trying each installer in turn if there is none."""
    if python := find_python(version):
        return python
    failures = []
    for installer in installers:
        print(f"Python {version} is missing: trying {installer.__name__}", flush=True)
        reason = "what it installed does not run"
        try:
            with tempfile.TemporaryDirectory() as work:
                installer(version, Path(work))
        except subprocess.CalledProcessError as error:
            reason = f"{error}\n{error.stderr[-2000:]}"
        except (LookupError, OSError) as error:
            reason = str(error)
        else:
            if python := find_python(version):
                return python
        failures.append(f"{installer.__name__}: {reason}")
    advice = f"Python {version} could not be installed. Put one on the PATH or under pyenv."
    sys.exit("\n".join([*failures, advice]))


if __name__ == "__main__":
    for version in sys.argv[1:] or (OLDEST, NEWEST):
        print(f"Python {version}: {install(version)}")

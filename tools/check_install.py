"""Install skeb every supported way, and test it at both ends of the supported versions.

Everything happens in clean environments outside the checkout, from the committed tree.
"""

import re
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from pathlib import Path

from install_pythons import NEWEST, OLDEST, find_python

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    subprocess.run([str(part) for part in command], cwd=cwd, check=True)


def environment(folder, python, *requirements):
    run(python, "-m", "venv", folder, cwd=folder.parent)
    run(folder / "bin/python", "-m", "pip", "install", "-q", *requirements, cwd=folder.parent)
    return folder / "bin/python"


def oldest_dependencies():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    return [line.replace(">=", "==") for line in setup["options"]["install_requires"].split()]


def check_packages(work, clone):
    builder = environment(work / "builder", sys.executable, "build")
    subprocess.run(
        [builder, "-m", "build", "-o", work / "dist", clone], check=True, capture_output=True
    )
    readme = (clone / "README.md").read_text("utf-8")
    example = "".join(re.findall(r"```python\n(.*?)```", readme, re.S))
    no_extras = "from importlib.util import find_spec\n"
    no_extras += "assert not any(map(find_spec, ['matplotlib', 'numba', 'dask']))"
    for number, source in enumerate([*(work / "dist").iterdir(), f"git+{clone.as_uri()}"]):
        print(f"Installing {Path(source).name}", flush=True)
        python = environment(work / f"user{number}", sys.executable, source)
        run(python, "-W", "error", "-c", f"{no_extras}\n{example}", cwd=work / "dist")


def check_versions(work, clone):
    for version, requirements in {
        OLDEST: [f"{clone}[test]", *oldest_dependencies(), "pyarrow<18"],
        NEWEST: [f"{clone}[test,plot,fast,dask]"],
    }.items():
        print(f"Testing on Python {version}", flush=True)
        if not (base := find_python(version)):
            sys.exit(f"Python {version} is missing. Run tools/install_pythons.py to install it.")
        python = environment(work / version, base, *requirements)
        options = "-n", "2", "--dist", "loadgroup", "-q", "-m", "not slow"
        run(python, "-m", "pytest", *options, cwd=clone)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        run("git", "clone", "-q", ROOT, work / "skeb", cwd=work)
        check_packages(work, work / "skeb")
        check_versions(work, work / "skeb")

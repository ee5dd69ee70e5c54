"""Install the release that today's code is timed against."""

import subprocess
import sys
from pathlib import Path

RELEASE = "a837390"
ROOT = Path(__file__).resolve().parents[1]


class ReleaseMissing(Exception):
    """The release cannot be installed. The message says what to do."""


def install_release():
    """Return a folder that holds the release without its dependencies, and keep it."""
    folder = ROOT / ".releases" / RELEASE
    if (folder / "skeb").is_dir():
        return folder
    find = ["git", "-C", ROOT, "rev-parse", "--verify", f"{RELEASE}^{{commit}}"]
    try:
        commit = subprocess.run(find, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        raise ReleaseMissing(
            f"git cannot find the commit {RELEASE} here. In a shallow clone, run `git fetch "
            "--unshallow`. Outside a clone, install git and clone the repository."
        ) from None
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
    done = subprocess.run([*pip, f"git+{ROOT.as_uri()}@{commit}"], capture_output=True, text=True)
    if done.returncode:
        raise ReleaseMissing(f"pip could not install {RELEASE}:\n{done.stderr}")
    return folder

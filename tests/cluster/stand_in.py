"""What the image is built from where no image can be pulled: a Debian base, and wheels. Both are kept between runs.

This is the only part of the cluster tests that uses the network.
"""

import hashlib
import os
import platform
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nashmesh-cluster"


def output(*command, timeout=900, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout.strip()


def download(*command):
    """A mirror may drop a connection, so there is a second try."""
    try:
        output(*command)
    except AssertionError:
        output(*command)


def base():
    """The name of an image that holds this machine's release of Debian, with its Python."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    name = f"nashmesh-stand-in:{release}"
    if output("docker", "images", "--quiet", name):
        return name
    ask = ("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}", "Origin: Debian")
    if not output(*ask):
        download("apt-get", "update")
    mirrors = output(*ask)
    assert mirrors, "apt knows no Debian mirror."
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        tree, archive = f"{folder}/tree", f"{folder}/tree.tar"
        # In a mount namespace of its own, a debootstrap that fails leaves nothing mounted in the tree.
        bootstrap = ("unshare", "--mount", "debootstrap", "--variant=minbase", "--include=python3,python3-venv")
        download(*bootstrap, release, tree, mirrors.split()[0])
        output("tar", "-C", tree, "--exclude=./var/cache/apt", "--exclude=./var/lib/apt/lists", "-cf", archive, ".")
        output("docker", "import", archive, name)
    return name


def wheels(image):
    """A folder with a wheel, for the image's Python, of everything that pyproject.toml asks for."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    python = output("docker", "run", "--rm", "--network=none", image, "python3", "--version").split()[1]
    folder = CACHE / f"wheels-{hashlib.sha256(repr((python, wanted)).encode()).hexdigest()[:12]}"
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        pip = (sys.executable, "-m", "pip", "download", "--only-binary=:all:", f"--python-version={python}")
        download(*pip, f"--dest={partial}", *wanted)
        partial.rename(folder)
    return folder

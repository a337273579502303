"""Builds the last release, and sets up a process that imports either it or this checkout."""

import os
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
#: The last release: the baseline of the benchmarks and the corpus, and the manual that `make released` runs.
RELEASE = "31264f1"
#: Where it is installed. Its extension serves one version of Python.
INSTALLED = ROOT / "build" / f"release-{RELEASE}-{sys.implementation.cache_tag}"


def export_release(folder):
    """Write the release's source there."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise RuntimeError(f"The release {RELEASE} is not in this clone's history. Try `git fetch --unshallow`.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def install_release():
    """Once, with its kernels. It shares this environment's dependencies, so that only riemprox differs."""
    if INSTALLED.exists():
        return
    print(f"Building the release {RELEASE} in {INSTALLED}.", file=sys.stderr)
    INSTALLED.parent.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=INSTALLED.parent) as folder:
        export_release(folder)
        built = Path(folder, "installed")
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
        variables = os.environ | {"RIEMPROX_REQUIRE_KERNELS": "1"}
        subprocess.run([*command, "--target", built, folder], env=variables, stdout=sys.stderr, check=True)
        built.rename(INSTALLED)


def environment(released):
    """The variables for a process that is to import the release or this checkout, on one thread."""
    if released:
        install_release()
        code = [INSTALLED]
    else:
        code = [ROOT, ROOT / "plugins"]
    paths = os.pathsep.join(map(str, [*code, ROOT / "tests"]))
    return os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}


def import_riemprox(released):
    """In such a process. It ends there unless the code is the one asked for, and runs its kernels."""
    if released:  # an editable install has an import hook, which comes before PYTHONPATH
        sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in type(finder).__module__]
    import numpy as np

    import riemprox as rp

    data = np.random.default_rng(0).standard_normal((40, 3000))
    result = rp.solve(rp.model("sparse_pca", data=data, n_components=2, alpha=20.0))
    if result.config["kernels"] != "compiled":
        sys.exit(f"The riemprox in {Path(rp.__file__).parent} does not run its kernels, so its figures would be false.")
    if released:
        require_only_the_release()
    elif Path(rp.__file__).parent != ROOT / "riemprox":
        sys.exit(f"{rp.__file__} is not in this checkout.")
    return rp


def require_only_the_release():
    """Its modules, its extension, and the metadata that holds its entry points."""
    places = [module.__file__ for name, module in sys.modules.items() if name.startswith("riemprox")]
    places.append(distribution("riemprox").locate_file(""))
    for place in places:
        if not Path(place).is_relative_to(INSTALLED):
            sys.exit(f"The release uses {place}, which is not its own. Delete {INSTALLED} to build it again.")

"""Names the code that turns a serialised stage into numbers. Two processes with one version give the same answers."""

import hashlib
import time
import uuid
from functools import cache
from pathlib import Path

import thiele.compiler

_IMPORTED_AT = time.time()
_FOLDERS = (Path(thiele.compiler.__file__).parent, Path(__file__).parent)


@cache
def code_version() -> str:
    import jax
    import jaxlib.version

    digest = hashlib.sha256()
    for folder in _FOLDERS:
        for name in sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*.py")):
            digest.update(f"{name}\0{_running_text(folder / name)}\0".encode())
    libraries = f"jax {jax.__version__}, jaxlib {jaxlib.version.__version__} and {_llvmlite()}"
    return f"Thiele's code {digest.hexdigest()[:20]}, {libraries}"


def _llvmlite() -> str:
    try:
        import llvmlite
    except ImportError:
        return "no llvmlite"
    return f"llvmlite {llvmlite.__version__}"


def _running_text(file: Path) -> str:
    """After an upgrade under a running program, nobody knows which text it runs. It then matches no other."""
    status = file.stat()
    if _IMPORTED_AT < max(status.st_mtime, status.st_ctime) <= time.time():
        return uuid.uuid4().hex
    return file.read_text(encoding="utf-8")

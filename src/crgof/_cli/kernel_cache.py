"""The folder in which JAX keeps compiled kernels between runs. It only saves time, so no fault in it is an error."""

import os
import re
from contextlib import suppress
from pathlib import Path

_SETTING = "JAX_COMPILATION_CACHE_DIR"
_COMPLAINT = re.compile("Error (reading|writing) persistent compilation cache entry")
# The folder may be the user's own, so only what JAX names in this way is ever removed.
_ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|atime)")


def keep_kernels() -> None:
    """Have JAX use the folder, should JAX be needed. It reads these settings when it is imported."""
    folder = os.environ.get("CRGOF_CACHE") or os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "crgof")
    if folder == "off":
        return
    folder = os.path.expanduser(folder)
    with suppress(OSError):
        os.makedirs(folder, mode=0o700, exist_ok=True)
        os.environ[_SETTING] = folder
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"


def mended(warning: str) -> bool:
    """Whether this is JAX's complaint of the cache; if so it is emptied, as JAX never replaces a damaged entry."""
    if not (_COMPLAINT.match(warning) and _SETTING in os.environ):
        return False
    for entry in Path(os.environ[_SETTING]).glob("*"):
        if _ENTRY.fullmatch(entry.name):
            with suppress(OSError):
                entry.unlink()
    return True

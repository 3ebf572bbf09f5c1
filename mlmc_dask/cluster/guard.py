"""Worker processes import the user's script, so it must not start them again."""

import contextlib
import multiprocessing
import sys
from pathlib import Path


def require_main_guard() -> None:
    """Exit with one line if the script lacks its guard, and not with errors from every worker."""
    main = sys.modules["__main__"]
    script, module = getattr(main, "__file__", ""), getattr(main.__spec__, "name", "")
    # Python sets this while a new worker process is importing the script.
    unguarded = getattr(multiprocessing.current_process(), "_inheriting", False)
    if script and not module.endswith("__main__") and not hasattr(sys, "ps1"):
        with contextlib.suppress(OSError):
            unguarded = unguarded or b"__name__" not in Path(script).read_bytes()
    if unguarded:
        raise SystemExit(
            f"mlmc-dask: to use workers, put the code of {script or 'the script'} under"
            ' if __name__ == "__main__":'
        )

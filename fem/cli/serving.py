"""`coatfem serve`."""

import asyncio
import contextlib
import os
import sys
import webbrowser
from argparse import Namespace
from pathlib import Path

from fem.case.files import find_case
from fem.workbench import server
from fem.workbench.folder import Folder

_FIRST_EXAMPLE = "jet"


def _has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def serve(options: Namespace) -> int:
    given = Path(options.case or ".")
    if given.is_dir():
        root, first = given, {"example": _FIRST_EXAMPLE}
    elif given.is_file():
        root, first = given.resolve().parent, {"name": given.resolve().name}
        Folder(root).open(first["name"])
    else:
        root, first = Path(), {"example": find_case(options.case).stem}

    def started(address: str) -> None:
        print(f"The workbench is at {address}", f"It works in {root.resolve()}. Ctrl+C ends it.", sep="\n", flush=True)
        if _has_screen() and not options.no_browser:
            asyncio.get_running_loop().run_in_executor(None, webbrowser.open, address)

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(server.serve(root, first, options.port, started))
    return 0

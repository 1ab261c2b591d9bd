"""The coatfem command. Only the standard library is imported until a command is chosen."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextvars import copy_context
from importlib import import_module, util
from typing import Any

from fem._version import __version__
from fem.cli import console


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="coatfem",
        description=(
            "Transient heat and thermal stress in coatings on substrates. Start with: coatfem run three-heaters"
        ),
        epilog="Exit status: 0 done; 1 an expectation, a check or the solve failed; 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"coatfem {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, module: str, about: str, case: bool = True, writes: str | None = None) -> Any:
        own = commands.add_parser(name, help=about, description=about)
        own.set_defaults(module=module)
        if case:
            own.add_argument("case", metavar="CASE", help="a case file, or the name of an example")
            own.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="PATH=VALUE",
                help="change a value, as in layer.coating.thickness=1mm",
            )
        if writes:
            own.add_argument("--out", metavar="DIR", help=f"the folder to write (default: {writes})")
            own.add_argument(
                "--no-report", action="store_true", help="leave out figures, fringe pictures and report.html"
            )
            own.add_argument("--json", action="store_true", help="print the summary as JSON, and nothing else")
        return own

    run = command("run", "solving", "solve a case and write its results", writes="CASE-results")
    run.add_argument("--cross-check", action="store_true", help="solve it with a second solver too, and compare")
    check = command("check", "checking", "show what a case means, or name the faces of a geometry file")
    check.add_argument(
        "--out", metavar="DIR", help="draw the mesh into this folder (default for a mesh file: CASE-check)"
    )
    new = command("new", "catalogue", "copy a commented example to edit; with no name, list them", case=False)
    new.add_argument("example", metavar="EXAMPLE", nargs="?")
    new.add_argument("file", metavar="FILE", nargs="?", help="default: EXAMPLE.toml")
    verify = command(
        "verify", "solving", "run the verification cases and convergence studies", False, "verification-results"
    )
    verify.add_argument("names", metavar="NAME", nargs="*", help="these only; or case files with [[expect]] tables")
    verify.add_argument("--slow", action="store_true", help="add the slow 3D cases")
    limits = command(
        "limits", "solving", "map the loads at which the body melts, spalls or cracks", writes="CASE-limits"
    )
    compare = command(
        "compare", "solving", "hold a case against its measured interferograms and records", writes="CASE-comparison"
    )
    compare.add_argument(
        "--fit", action="append", default=[], metavar="PATH", help="a parameter to fit, as in heat.*.power"
    )
    unwrap = command("unwrap", "solving", "turn pictures into a map of displacement", False, "PICTURE-unwrapped")
    unwrap.add_argument("pictures", metavar="PICTURE", nargs="+", help="one, its phase-stepped frames, or a case file")
    unwrap.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="of [[measurement]] or [hologram], as in kind=phase",
    )
    sweep = command("sweep", "solving", "solve a case for many values of its parameters", writes="CASE-sweep")
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="PATH=V1,V2,...",
        help="several make a grid; use ; between values with commas",
    )
    sweep.add_argument("--cases", metavar="CSV", help="a table with a parameter in each column and a case in each row")
    for own in run, limits, compare, sweep:
        own.add_argument("--jobs", type=int, metavar="N", help="processes that share many solves (default: all cores)")
        own.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to send them to")
    serve = command("serve", "serving", "edit a case in the browser, beside its live report", case=False)
    serve.add_argument("case", metavar="CASE", nargs="?", help="a case file, a folder, or the name of an example")
    serve.add_argument("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (default: any free one)")
    serve.add_argument("--no-browser", action="store_true", help="only print the address")
    materials = command("materials", "catalogue", "list the material library, or show one with its sources", case=False)
    materials.add_argument("name", metavar="NAME", nargs="?")
    command("schema", "catalogue", "print the case file's JSON Schema, for editors", case=False)
    return parser


def _put_off(*names: str) -> None:
    """SciPy touches every part of NumPy as it starts. These are slow to import, and so wait until they are used."""
    import numpy

    for name in (own for own in names if f"numpy.{own}" not in sys.modules):
        if (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)


def main(arguments: Sequence[str] | None = None) -> int:
    console.prepare()
    options = _parser().parse_args(arguments)
    from fem.errors import InputError, SolveError

    # Looking for cycles among the libraries' objects, while importing and again at exit, is a tenth of a small run.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A closed terminal tidies up as an interrupt does, unless the command runs under nohup.
    endings = (own for own in signal.Signals if own.name in ("SIGTERM", "SIGHUP"))
    handlers = {
        own: signal.signal(own, signal.default_int_handler)
        for own in endings
        if signal.getsignal(own) != signal.SIG_IGN
    }
    try:
        _put_off("f2py", "testing")
        status = copy_context().run(getattr(import_module(f"fem.cli.{options.module}"), options.command), options)
        sys.stdout.flush()
        return int(status)
    except InputError as error:
        return console.fail(str(error), 2)
    except SolveError as error:
        return console.fail(str(error), 1)
    except BrokenPipeError:  # the reader, such as head, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return console.fail(f"{error.filename or 'coatfem'}: {error.strerror or error}", 1)
    except MemoryError:
        return console.fail("out of memory; use fewer frames or pixels, a coarser mesh or a larger tolerance", 1)
    except KeyboardInterrupt:
        return console.fail("interrupted; earlier results are unchanged", 130)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        gc.set_threshold(*thresholds)

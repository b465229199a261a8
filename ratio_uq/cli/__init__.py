"""The `ratio-uq` command. Nothing heavy is imported before the arguments are parsed."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from ratio_uq.runtime import importing, launch, stopping
from ratio_uq.version import __version__

_LAUNCHER_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command on every rank, and return the exit status."""
    output, errors = io.StringIO(), io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(errors):
            options = _parser().parse_args(arguments)
    except SystemExit as end:
        if _is_root():
            print(output.getvalue(), end="", flush=True)
            print(errors.getvalue(), end="", file=sys.stderr, flush=True)
        return int(end.code or 0)
    with stopping.on_signals():
        try:
            launch.load_mpi()
            outcome = importing.quick_import("ratio_uq.cli.outcome")
        except (ImportError, RuntimeError) as error:
            advice = "install the `wheels` extra, which brings MPICH, or an MPI library of your own"
            print(f"ratio-uq: MPI cannot be loaded; {advice}.\n{error}", file=sys.stderr)
            return 1
        # This spares Python a last search for garbage. Every file is closed by then.
        atexit.register(gc.freeze)
        return int(outcome.execute(options))


def _is_root() -> bool:
    if not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        return True
    # Starting MPI also makes the other ranks wait for rank 0 as they exit, so that its text is not cut off.
    return launch.load_mpi().COMM_WORLD.rank == 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ratio-uq",
        description="Posterior expectations for elliptic PDEs, from a case file. Run it alone or under mpirun.",
        epilog="Exit status: 0 converged, 1 failed or stopped, 2 bad input, 3 not converged.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ratio-uq {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    init = command("init", "write a commented case.toml and its well file")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), help="where (default: here)")
    init.add_argument(
        "--site",
        action="store_true",
        help="an invented valley with a river, pumping wells and unknown recharge",
    )

    check = command("check", "validate a case and print its sizes, without sampling")
    run = command("run", "estimate the quantities of a case")
    levels = command("levels", "test how the differences of a case's levels fall")
    for each in (check, run, levels):
        each.add_argument("case", type=Path, help="the case file")
    for each, files in (
        (run, "report.html, the result, its tables and the fields"),
        (levels, "the table and a figure"),
    ):
        each.add_argument("--json", action="store_true", help="print JSON in place of the table")
        each.add_argument("--out", type=Path, metavar="DIR", help=f"write {files} here")
    run.add_argument(
        "--store", type=Path, metavar="DIR", help="keep every solve here, and reuse those it holds"
    )
    levels.add_argument("--level", type=int, help="the finest level (default: 3, or the finest offered)")
    levels.add_argument("--samples", type=int, default=1024, help="per level (default: %(default)s)")

    lattice = command("lattice", "build a generating vector; the defaults rebuild the shipped one")
    lattice.add_argument("file", type=Path, help="where to write it")
    lattice.add_argument("--dimension", type=int, default=3600, help="default: %(default)s")
    lattice.add_argument("--points", type=int, default=2**20, help="a power of two (default: %(default)s)")
    lattice.add_argument("--decay", type=float, default=2.0, help="the weights are 1/j^DECAY (default: 2)")
    return parser

"""The `epi` command line: arguments, exit status and error messages. The work is in `_commands`."""

import argparse
import atexit
import gc
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from epilang._files import REPORTS
from epilang.compiler.syntax.diagnostics import ModelError

_EXAMPLES = """examples:
  epi build seirc               a solver and a report for a bundled model
  epi new sir -o my_model.epi   a model to start from
  epi run my_model.epi --set beta=0.2 -o curves.png"""


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # Imports make many objects and no garbage; scanning them again and again takes a fifth of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that drafts are removed, as after Ctrl-C
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    _refuse_clashes(parser, options)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        from epilang import _commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            status: int = getattr(_commands, options.command)(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard_output()
        return 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("EPILANG_DEBUG"):
            raise
        print(_message(error), file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:  # the disk is full, and Python would say so again on its way out
            _discard_output()
        return 1


def _refuse_clashes(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    if options.command == "run":
        unfit = ("rtol", "incidence") if options.stochastic else ("replicates", "seed", "leap")
        for name in (name for name in unfit if getattr(options, name) is not None):
            parser.error(f"--{name} {'cannot go with' if options.stochastic else 'needs'} --stochastic")
    if options.command == "sweep" and options.indices and options.indices == options.output:
        parser.error("--indices and -o need different files")


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _message(error: Exception) -> str:
    if isinstance(error, ModelError) and error.diagnostics:
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"error: {error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError) or type(error).__name__ == "SolverError":
        return f"error: {error}"
    if isinstance(error, MemoryError):
        return "error: there is not enough memory for this; use a smaller model, or ask for fewer rows"
    return f"error: epilang failed ({type(error).__name__}: {error}). This is a bug; EPILANG_DEBUG=1 shows where."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epi",
        description="Compile a compartmental epidemic model to a standalone solver and a stability report.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, models: str | None = "one") -> argparse.ArgumentParser:
        new = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if models:
            many = "+" if models == "many" else None
            new.add_argument("model", metavar="MODEL", nargs=many, help="a .epi file, or the name of a bundled model")
            new.add_argument("--scenario", metavar="NAME", help="use the values of this scenario")
            new.add_argument(
                "--set",
                metavar="NAME=VALUE",
                action="append",
                default=[],
                type=_setting,
                help="a parameter or start value",
            )
        return new

    def output(to: argparse.ArgumentParser, summary: str, *suffixes: str, required: bool = False) -> None:
        def checked(text: str) -> Path:
            if suffixes and Path(text).suffix not in suffixes:
                raise argparse.ArgumentTypeError(f"the name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
            return Path(text)

        to.add_argument("-o", "--output", metavar="FILE", type=checked, required=required, help=summary)

    build = command("build", "write the solver, the Markdown and LaTeX reports and their figures")
    build.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=Path(), help="the folder (default: this one)"
    )
    build.add_argument("--force", action="store_true", help="also replace files that epilang did not write")
    check = command("check", "report faults and verify the `expect` claims", "many")
    check.add_argument("--json", action="store_true", help="print the results as JSON")
    output(command("compile", "write the solver module alone"), "a .py file (default: standard output)")
    analyze = command("analyze", "print R0, the equilibria and their stability")
    analyze.add_argument("--json", action="store_true", help="print the results as JSON")
    output(analyze, "a file (default: standard output)")
    report = command("report", "write the report")
    output(report, f"a file that ends in one of {', '.join(REPORTS)}", *REPORTS, required=True)
    report.add_argument("--force", action="store_true", help="also replace figures that epilang did not write")
    run = command("run", "solve the model and print CSV, or plot it")
    sweep = command("sweep", "solve many parameter sets: R0, peak and final state, and global sensitivity")
    for solving in (run, sweep):
        solving.add_argument("--until", metavar="T", help="the end time, such as 100 or '2 years'")
        solving.add_argument("--points", metavar="N", type=_whole(2), help="the number of times, from 0 to T")
        solving.add_argument("--rtol", metavar="X", type=_number(1), help="the relative tolerance")
        solving.add_argument("--engine", choices=["auto", "native", "scipy"], default="auto")
        output(solving, "a .png, .svg or .pdf plot, or else CSV (default: standard output)")
    run.add_argument("--incidence", metavar="LABEL", action="append", help="add what this flow carried per interval")
    run.add_argument("--stochastic", action="store_true", help="simulate individuals, by Gillespie's exact method")
    run.add_argument("--replicates", metavar="N", type=_whole(1), help="the number of stochastic runs (default: 1)")
    run.add_argument("--seed", metavar="K", type=_whole(0, 2**63), help="the same seed gives the same runs")
    run.add_argument("--leap", metavar="STEP", type=_number(math.inf), help="use binomial leaps of this length")
    sweep.add_argument(
        "--vary", metavar="NAME=LOW..HIGH[:STEPS]", action="extend", nargs="+", required=True, type=_setting,
        help="a parameter or start value, and its range",
    )  # fmt: skip
    sweep.add_argument("--samples", metavar="N", type=_whole(1), help="sample this many sets in place of a grid")
    sweep.add_argument("--method", choices=["grid", "lhs", "sobol"], help="default: lhs with --samples, else grid")
    sweep.add_argument("--seed", metavar="K", type=_whole(0, 2**63), default=0, help="for the sample (default: 0)")
    sweep.add_argument("--peak", metavar="NAME", action="append", help="whose peak to find (default: all infected)")
    sweep.add_argument("--indices", metavar="FILE", type=Path, help="also write the sensitivity indices as CSV")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    fit = command("fit", "estimate parameters and start values from data, with intervals")
    fit.add_argument("data", metavar="DATA.csv", type=Path, help="a table with a time or date column")
    fit.add_argument(
        "--free", metavar="NAME,...", action="append", required=True, help="the parameters and start values to estimate"
    )
    fit.add_argument("--time", metavar="COLUMN", help="the column that holds the times or dates")
    fit.add_argument("--until", metavar="T", help="leave out the rows after this time or date")
    fit.add_argument("--engine", choices=["auto", "native", "scipy"], default="auto")
    fit.add_argument("--json", action="store_true", help="print the results as JSON")
    output(fit, "a .png, .svg or .pdf plot of fit and data, or else the results (default: standard output)")
    convert = command("convert", "convert SBML to .epi, or .epi to SBML")
    output(convert, "a .epi file, or .xml or .sbml", ".epi", ".xml", ".sbml", required=True)
    convert.add_argument("--force", action="store_true", help="also replace a .epi file that epilang did not write")
    fmt = command("fmt", "align .epi files in place", None)
    fmt.add_argument("files", metavar="FILE", nargs="+", help="a .epi file, or - for standard input and output")
    fmt.add_argument("--check", action="store_true", help="change nothing; exit with 1 if a file would change")
    lsp = command("lsp", "run the language server on standard input and output", None)
    lsp.add_argument("--stdio", action="store_true", help=argparse.SUPPRESS)  # some clients always pass it
    new = command("new", "list the bundled models, or copy one", None)
    new.add_argument("name", metavar="NAME", nargs="?", help="the model to copy")
    output(new, "the copy (default: NAME.epi)")
    new.add_argument("--force", action="store_true", help="replace the file if it exists")
    explain = command("explain", "explain a diagnostic, or list them all", None)
    explain.add_argument("code", metavar="CODE", nargs="?", help="such as E001")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("epilang", version("epilang"))
        parser.exit()


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not `{text}`")
    return name, value


def _whole(low: int, high: int = 10_000_000) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"expected a whole number from {low} to {high}, not `{text}`")
        return int(text)

    return read


def _number(high: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 < value < high:
            raise argparse.ArgumentTypeError(f"expected a number between 0 and {high:g}, not `{text}`")
        return value

    return read

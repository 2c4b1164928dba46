"""A compiler for compartmental epidemic models. Start with `load` or `parse`."""

from epilang._api import Analysis, Model, load, parse
from epilang._fit.result import Fit
from epilang.compiler.syntax.diagnostics import Diagnostic, ModelError

__all__ = ["Analysis", "Diagnostic", "Fit", "Model", "ModelError", "load", "parse"]


def load_ipython_extension(shell: object) -> None:
    """`%load_ext epilang` adds the `%%epi` cell magic."""
    from epilang._notebook import register

    register(shell)

"""The two commands. Formatting needs neither the `editor` extra nor the compiler's later stages."""

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from epilang import _files
from epilang._extras import extra
from epilang.compiler.syntax.diagnostics import ModelError
from epilang.compiler.syntax.formatting import format_text
from epilang.compiler.syntax.parser import MAX_CHARACTERS
from epilang.compiler.syntax.text import decode

# Bytes that Windows-1252 leaves undefined are letters in other code pages, and pass through as they are.
_CODECS = {f"utf-{name}": "strict" for name in ("8", "16-le", "16-be", "32-le", "32-be")} | {
    "cp1252": "surrogateescape"
}
_ENOUGH = 4 * MAX_CHARACTERS + 8  # bytes, to exceed the limit in any encoding


def lsp() -> int:
    with extra("editor", "epi lsp"):
        import pygls.lsp.server  # noqa: F401
    from epilang._editor.server import serve

    return serve()


def fmt(options: Namespace) -> int:
    """A file that cannot be formatted does not stop the others."""
    status = 0
    for name in options.files:
        try:
            status |= _format(name, options.check) and options.check
        except (ValueError, OSError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            cause = f"{name}: {error.strerror}" if isinstance(error, OSError) and error.strerror else error
            print(f"{error}\n" if isinstance(error, ModelError) else f"error: {cause}", file=sys.stderr)
            status = 1
    return status


def _format(name: str, check: bool) -> bool:
    """Whether the layout was not right yet."""
    if name == "-":
        shown, old = "<stdin>", sys.stdin.buffer.read(_ENOUGH)
    else:
        with open(name, "rb") as stream:
            shown, old = name, stream.read(_ENOUGH)
    new = _formatted(old, shown)
    if name == "-" and not check:
        sys.stdout.buffer.write(new)
    elif new != old:
        if not check:
            _files.write({Path(name): new}, keep=())
        print(f"{'would format' if check else 'formatted'} {shown}", file=sys.stderr)
    return new != old


def _formatted(data: bytes, name: str) -> bytes:
    """In the encoding that the data has."""
    text = decode(data)
    if "\0" in text:
        raise ValueError(f"{name} is not a text file")
    wanted = format_text(text, name)
    if wanted == text:
        return data
    for codec, errors in _CODECS.items():
        with suppress(UnicodeError):
            exact = data.decode(codec, errors)
            if data.decode(codec, "replace").removeprefix("\ufeff") == text:
                new = (wanted if exact == text else format_text(exact, name)).encode(codec, errors)
                if decode(new) == wanted:
                    return new
    raise ValueError(f"{name} was left as it is, since its encoding is damaged or mixed; save it as UTF-8")

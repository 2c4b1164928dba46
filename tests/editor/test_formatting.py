import dataclasses
import os
import random
import re
import subprocess
import sys

import pytest
from editor.samples import TEXTS

from epilang import ModelError
from epilang._cli import main
from epilang.compiler.ir.build import build_model
from epilang.compiler.syntax import formatting
from epilang.compiler.syntax.diagnostics import Log, Source
from epilang.compiler.syntax.formatting import format_text
from epilang.compiler.syntax.parser import parse_file

MESSY = """

# top
  time   day
compartments :
S=N-I "susceptible"
\tI=5 "infectious"#few
     R,D # none


# rates
parameters:
β=1e-3 in 0 .. 1 "per  contact"
  # between
amplitude=- .2 in -1..1
N=2**10

gamma=1/( 4days )
flows:
infection:S->I at β·S·I/N
->S at 2 ^ -1
death:S,I->at max (gamma ,amplitude) each
equations:
dR / dt=I ²
D '=-R
observe:
cases~poisson( I )
"all ill"~normal(I,1)
"""
TIDY = """\
# top
time day
compartments:
  S = N - I  "susceptible"
  I = 5      "infectious"  #few
  R, D       # none

# rates
parameters:
  β         = 1e-3 in 0..1  "per  contact"
  # between
  amplitude = -.2  in -1..1
  N         = 2**10

  gamma = 1 / (4 days)
flows:
  infection:    S -> I  at β·S·I / N
                  -> S  at 2^-1
  death:     S, I ->    at max(gamma, amplitude) each
equations:
  dR/dt = I²
  D'    = -R
observe:
  cases     ~ poisson(I)
  "all ill" ~ normal(I, 1)
"""


def test_the_layout():
    assert format_text(MESSY) == TIDY


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# only this\n",
        "start 2020-03-01\nuntil 2020 - 3 - 1\n",
        "parameters:\n  x = 1 in 1. .. 2\n",
        "groups:\n  k = -2..-1\n",
        "where:\n  x = S[0-4] + S[low-risk] + sum(S[k + 1] * if(k == 5-9, 1, 0) for k in 1..3)\n",
        'parameters:\n  C[a, a] = [1, 2],  # one\n            # two\n            [3, 4]  "three"\n',
        "parameters:\n  C[a, a] = [\n    [1, 2],\n    [3, 4]\n  ]\n",
        "flows:\n  S -> I at a * (b +\n                 c) +\n            d each\n",
        "events:\n  on 2020-3-1:\n    x = 1;\n    y = 2;\n  # gone\n\n# next\nexpect:\n",
        'where:\n  a = 1  "a"\n  b = 2  "b"\n  c = ' + "a + " * 20 + '1  "c"\n',
        'where:\n  人口 = 1  "a"\n  abcd = 2  "b"\n',
    ],
)
def test_these_are_laid_out_already(text):
    assert format_text(text) == text == format_text(re.sub(r"(?m)^ +", "\t", text))


@pytest.mark.parametrize("name", [name for name in TEXTS if name.startswith("models/")])
def test_the_bundled_models_are_formatted(name):
    assert format_text(TEXTS[name]) == TEXTS[name]


def disturbed(text, chance):
    """With other spaces wherever they mean nothing, and with more comments and empty lines."""

    def space(match):
        if match[1]:
            return match[1]
        return chance.choice(["", " ", "  \t"]).join(["", match[2], ""]) if match[2] else " " * chance.randint(1, 4)

    lines = []
    for number, line in enumerate(text.splitlines()):
        line = re.sub(r"""(["“”„‘#].*)|\ *(->|\*\*|[<>=!]=|[=,*/^()\[\]:;])\ *|\ +""", space, line)
        lines += chance.choice([[], [], [], [""], [f' # own "{number}']])
        lines.append(" " * chance.randint(0, 5) + line + chance.choice(["", " ", f"#end{number}"]) * ('"' not in line))
    return "\n".join(lines)


def plain(value):
    """Without what tells where things stood."""
    if dataclasses.is_dataclass(value):
        fields = (f.name for f in dataclasses.fields(value) if f.name not in ("span", "source", "text", "warnings"))
        return {name: plain(getattr(value, name)) for name in fields}
    return [plain(part) for part in value] if isinstance(value, tuple) else value


def meaning(text):
    try:
        return plain(build_model(text))
    except ModelError as error:
        # Where one number is needed, `1,5` and `1, 5` are refused under different codes.
        return [diagnostic.code.replace("E002", "E020") for diagnostic in error.diagnostics]


def comments(text):
    return [comment.rstrip() for comment in re.findall(r'"[^"\n]*"|(#.*)', text) if comment]


def readable(text):
    """Without the lines that have faults of syntax."""
    while True:
        parse_file(log := Log(Source("", text)))
        if not (wrong := {diagnostic.line for diagnostic in log.diagnostics()}):
            return text
        text = "\n".join(line for number, line in enumerate(text.split("\n"), 1) if number not in wrong)


@pytest.mark.parametrize("name", TEXTS)
def test_formatting_keeps_the_model_and_the_comments_and_is_stable(name):
    text = disturbed(readable(TEXTS[name]), random.Random(name))
    once = format_text(text)
    assert format_text(once) == once
    assert "".join(once.split()) == "".join(text.split())
    assert comments(once) == comments(text)
    assert meaning(once) == meaning(text)


def test_a_layout_that_would_change_the_meaning_is_refused(monkeypatch):
    monkeypatch.setattr(formatting, "_gaps", lambda tokens, *_: [1] * len(tokens))
    with pytest.raises(ValueError, match="would change its meaning"):
        format_text("start 2020-03-23\n")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("codec", "mark", "word"),
    [
        ("utf-8", "", "β𝑆"),
        ("utf-8", "\ufeff", "β"),
        ("utf-16-le", "\ufeff", "β𝑆"),
        ("utf-16-be", "", "β"),
        ("utf-32-le", "\ufeff", "β"),
        ("cp1252", "", "é€"),
        ("cp1250", "", "ťŤ"),
        ("cp1251", "", "Ѓђ"),
    ],
)
def test_a_file_keeps_its_encoding_and_line_ends(tmp_path, codec, mark, word, end):
    path = tmp_path / "a.epi"
    path.write_bytes(f'{mark}where:{end}x=1 "{word}"#{word}{end}'.encode(codec))
    assert main(["fmt", str(path)]) == 0
    assert path.read_bytes() == f'{mark}where:{end}  x = 1  "{word}"  #{word}{end}'.encode(codec)


def test_a_file_keeps_its_links_and_permissions_and_is_written_only_if_it_changes(tmp_path):
    path, link = tmp_path / "a.epi", tmp_path / "link.epi"
    path.write_text(MESSY, encoding="utf-8")
    path.chmod(0o640)
    link.symlink_to(path)
    assert main(["fmt", "--check", str(link)]) == 1 and path.read_text(encoding="utf-8") == MESSY
    assert main(["fmt", str(link)]) == 0 and path.read_text(encoding="utf-8") == TIDY
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    os.utime(path, (1, 1))
    assert main(["fmt", str(link)]) == main(["fmt", "--check", str(link)]) == 0 and path.stat().st_mtime == 1


def test_files_that_cannot_be_formatted_are_left_and_do_not_stop_the_others(tmp_path, capsys):
    contents = {"syntax": b"where:\nx=1+*2\n", "binary": b"\0\1\2\0", "mixed": b"\xef\xbb\xbfwhere:\nx=1 #\xe9\n"}
    for name, content in {**contents, "good": b'where:\nx=y\nm=series "lost.csv" step'}.items():
        (tmp_path / name).write_bytes(content)
    assert main(["fmt", *(str(tmp_path / name) for name in [*contents, "absent", ".", "good"])]) == 1
    assert {name: (tmp_path / name).read_bytes() for name in contents} == contents
    assert (tmp_path / "good").read_text() == 'where:\n  x = y\n  m = series "lost.csv" step\n'
    errors = capsys.readouterr().err
    assert "syntax:2:5: error E" in errors and errors.count("error: ") == 4


def test_without_the_extra_fmt_works_and_lsp_says_what_to_install():
    def epi(*arguments, text=""):
        code = "import sys; sys.modules.update(pygls=None, lsprotocol=None, sympy=None, pygments=None)\n"
        code += "from epilang._cli import main; sys.exit(main())"
        done = subprocess.run([sys.executable, "-c", code, *arguments], input=text.encode(), capture_output=True)
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    assert epi("fmt", "-", text=MESSY) == (0, TIDY, "")
    status, output, errors = epi("lsp")
    assert (status, output, errors.count("\n")) == (1, "", 1) and "epilang[editor]" in errors

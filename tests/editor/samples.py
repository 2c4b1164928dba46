"""Every model text of the project: the bundled ones, the faulty ones of the tests, and the manual's examples."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FILES = [*sorted(ROOT.glob("models/*.epi")), *sorted(ROOT.glob("tests/errors/*.epi"))]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TEXTS = {f"{path.parent.name}/{path.name}": path.read_text(encoding="utf-8") for path in FILES} | {
    f"{'errors/' * (page.stem == 'diagnostics')}{page.name}-{number}": text
    for page in PAGES
    for number, text in enumerate(re.findall(r"```epi\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}

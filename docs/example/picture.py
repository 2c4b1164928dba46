"""Makes report.png from parts of the report on the README's model. Needs playwright, and chromium on PATH."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import epilang

EXCERPT = """() => {
  const part = (id) => document.getElementById(id).outerHTML;
  document.body.innerHTML = `${document.querySelector("h1").outerHTML}
    <div style="display: flex; align-items: center; justify-content: space-around">
      ${part("eq:model")}<div style="width: 27em">${part("fig:flows")}${part("eq:r0")}</div>
    </div>${part("tab:verdicts")}`;
}"""
STYLE = """html { font-size: 16px } body { max-width: none; padding: 1.2rem 1.6rem 0.4rem; border: 1px solid #ccc }
h1 { margin-bottom: 0.4rem; font-size: 1.6rem } figcaption, .number { display: none }
.epilang figure { margin: 0.4em 0 1em } table { width: 100%; font-size: 0.85em } td { white-space: nowrap }"""

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    report = Path(folder, "report.html")
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    epilang.parse(readme.split("```")[1].partition("\n")[2]).report(report)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 880, "height": 600}, device_scale_factor=2)
    page.goto(report.as_uri())
    page.evaluate(EXCERPT)
    page.add_style_tag(content=STYLE)
    picture = Image.open(io.BytesIO(page.locator("body").screenshot()))
    picture.convert("RGB").quantize(256).save(Path(__file__).with_name("report.png"), optimize=True)

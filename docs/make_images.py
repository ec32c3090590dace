"""Runs the pages' Python blocks and keeps the pictures that they show: python make_images.py [PAGE...]

The README's picture is the first screen of its own report, which needs Chromium on the PATH.
"""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent
matplotlib.use("Agg")


@contextlib.contextmanager
def beside_the_data():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("data").symlink_to(DOCS.parents[1] / "shared" / "data")
        yield


def photograph_report(text):
    from playwright.sync_api import sync_playwright

    command = re.search(r"^\$ (hazardcore fit (?:.*\\\n)*.*)", text, re.MULTILINE)[1]
    with beside_the_data(), sync_playwright() as playwright:
        subprocess.run(f"{sys.executable} -m {command}", shell=True, check=True, capture_output=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        screen = browser.new_page(viewport={"width": 1030, "height": 900})
        screen.goto(Path("report.html").resolve().as_uri())
        clip = {"x": 0, "y": 0, "width": 1030, "height": screen.locator("nav").bounding_box()["y"] - 4}
        screen.screenshot(path=DOCS / "images" / "report.png", clip=clip)


for page in [Path(name).resolve() for name in sys.argv[1:]] or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
    text = page.read_text(encoding="utf-8")
    if page.name == "README.md":
        photograph_report(text)
    if wanted := [name for name in re.findall(r"\(images/(.+?)\)", text) if f'savefig("{name}"' in text]:
        with beside_the_data():
            names = {"__name__": "__main__"}
            for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
                exec(code, names)
            for name in wanted:
                shutil.copy(name, DOCS / "images" / name)

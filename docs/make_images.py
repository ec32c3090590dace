"""Runs the pages' Python blocks and keeps the pictures that they show: python make_images.py [PAGE...]"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent
matplotlib.use("Agg")

for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
    text = page.read_text(encoding="utf-8")
    if wanted := [name for name in re.findall(r"\(images/(.+?)\)", text) if f'savefig("{name}"' in text]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("data").symlink_to(DOCS.parents[1] / "shared" / "data")
            names = {"__name__": "__main__"}
            for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
                exec(code, names)
            for name in wanted:
                shutil.copy(name, DOCS / "images" / name)

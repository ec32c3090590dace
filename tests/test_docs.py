"""Runs the code blocks of every page, in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import SHARED_DATA

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if BLOCK.search(page.read_text())]


def run_commands(block):
    """Lines that start with a prompt are commands; the others show output."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in re.findall(r"^\$ ((?:.*\\\n)*.*)", block, re.MULTILINE):
        done = subprocess.run(command, shell=True, capture_output=True, text=True, env={**os.environ, "PATH": path})
        assert done.returncode == 0, f"{command}\n{done.stderr}"


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    if SHARED_DATA.is_dir():
        (tmp_path / "data").symlink_to(SHARED_DATA)
    names, needs_data = {"__name__": "__main__"}, re.compile(r"""["' ]data/""")
    for language, code in BLOCK.findall(page.read_text()):
        if needs_data.search(code) and not SHARED_DATA.is_dir():
            pytest.skip("the rest of the page needs the public data sets in ../shared/data")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            run_commands(code)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

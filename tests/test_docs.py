"""Runs the code blocks of every page, in order, in an empty folder, and compares what the page shows of their output.

- A `text` block is the stdout of the `python` block before it, under the same heading.
- In a `console` block, the lines after a `$` command, if any, are its stdout.
- The numbers in a comment after an unindented expression or `print` are all the numbers that it gives, in order.
  Put any other number in parentheses.

`...` stands for anything left out. Spaces and line breaks do not count. Numbers must agree to the digits shown, give
or take ROUNDING of their size, or SAMPLING in a block that runs MCMC.
"""

import ast
import contextlib
import io
import os
import re
import subprocess
import sys
import tokenize
from decimal import Decimal
from pathlib import Path

import pytest
from conftest import SHARED_DATA

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if "```" in page.read_text()]
BLOCK = re.compile(r"^( *)```(.*)\n((?s:.*?))^\1```", re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
NUMBER = r"(?<!\w)-?\d+\.?\d*(?:e[-+]?\d+)?"
NOT_RUN = {"sh", "dockerfile", "csv", "json"}
MCMC = re.compile(r"\.sample\(|--sample\b")
ROUNDING, SAMPLING = Decimal("1e-5"), Decimal("0.01")


def same_word(shown, real, tolerance):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, real)):
        return shown == real
    shown, real = Decimal(shown), Decimal(real)
    return abs(shown - real) <= Decimal("0.5").scaleb(shown.as_tuple().exponent) + tolerance * abs(shown)


def agrees(shown, real, tolerance=ROUNDING):
    shown, real = (re.findall(rf"\.\.\.|{NUMBER}|\w+|\S", text) for text in (shown, real))
    ends = {0}  # How many real words the shown ones so far can stand for.
    for word in shown:
        if word == "..." and ends:
            ends = set(range(min(ends), len(real) + 1))
        else:
            ends = {k + 1 for k in ends if k < len(real) and same_word(word, real[k], tolerance)}
    return len(real) in ends and bool(set(shown) - {"..."})


def run_python(code, first_line, page, names):
    """What the block prints, and (line, shown, real) for each comment that states numbers."""
    code = "\n" * (first_line - 1) + code  # So that a traceback points into the page.
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {token.start[0]: token.string for token in tokens if token.type == tokenize.COMMENT}
    printed, stated = "", []
    for statement in ast.parse(code, page).body:
        is_expression = isinstance(statement, ast.Expr)
        tree = ast.Expression(statement.value) if is_expression else ast.Module([statement], [])
        with contextlib.redirect_stdout(io.StringIO()) as out:
            value = eval(compile(tree, page, "eval" if is_expression else "exec"), names)
        printed += out.getvalue()
        comment = re.sub(r"\(.*?\)", "", comments.get(statement.end_lineno, ""))
        if is_expression and re.search(NUMBER, comment):
            real = re.findall(NUMBER, out.getvalue() if value is None else str(value))
            stated.append((statement.end_lineno, " ".join(re.findall(rf"\.\.\.|{NUMBER}", comment)), " ".join(real)))
    return printed, stated


def run_commands(block, first_line):
    """(line, shown, real) for each command that shows its output."""
    assert block.startswith("$ "), f"line {first_line}: this output follows no command"
    path, stated = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", []
    for found in COMMAND.finditer(block):
        command, shown = found.groups()
        done = subprocess.run(command, shell=True, capture_output=True, text=True, env={**os.environ, "PATH": path})
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        if shown.strip():
            stated.append((first_line + block.count("\n", 0, found.start(2)), shown, done.stdout))
    return stated


def check_page(text, page="page.md"):
    names, printed, tolerance, end, stale, lacks_data = {"__name__": "__main__"}, None, ROUNDING, 0, [], False
    for block in BLOCK.finditer(text):
        indent, language, body = block.groups()
        body, line = re.sub(f"(?m)^{indent}", "", body), text.count("\n", 0, block.start(3)) + 1
        before = None if "\n#" in text[end : block.start()] else printed
        printed, stated, end = None, [], block.end()
        if language in ("python", "console"):
            if lacks_data := bool(re.search(r"""["' ]data/""", body)) and not SHARED_DATA.is_dir():
                break
            tolerance = SAMPLING if MCMC.search(body) else ROUNDING
        if language == "python":
            printed, stated = run_python(body, line, page, names)
        elif language == "console":
            stated = run_commands(body, line)
        elif language not in NOT_RUN:
            assert before is not None, f"{page}:{line}: this output follows no Python block, and is not in NOT_RUN"
            stated = [(line, body, before)]
        stale += [
            f"{page}:{at} shows\n{shown}\nbut the real output is\n{real}"
            for at, shown, real in stated
            if not agrees(shown, real, tolerance)
        ]
    if stale:
        pytest.fail("\n".join(stale), pytrace=False)  # Printed as it is, to be pasted in.
    if lacks_data:
        pytest.skip("the rest of the page needs the public data sets in ../shared/data")


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
@pytest.mark.study
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_give_the_output_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("COLUMNS", "120")  # pandas fits its tables to the terminal.
    if SHARED_DATA.is_dir():
        (tmp_path / "data").symlink_to(SHARED_DATA)
    check_page(page.read_text(encoding="utf-8"), str(page))
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


TABLE = "route  risk  due\nR01  0.162  -7.7\nR02  0.569  NaN\nR03  1.25e-05  2068\n"


@pytest.mark.parametrize(
    "shown",
    [
        TABLE,
        TABLE.replace("  ", " "),
        TABLE.replace("0.162", "0.16"),
        "route risk due\n...\nR03 0.0000125 2068",
        "... NaN ...",
    ],
)
def test_output_may_be_respaced_rounded_or_cut(shown):
    assert agrees(shown, TABLE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.162", "0.163"),
        ("0.162", "0.1624"),
        ("-7.7", "7.7"),
        ("2068", "2069"),
        ("e-05", "e-06"),
        ("NaN", "0.0"),
        ("risk", "rank"),
        ("R02", "R2"),
        ("route  risk  due\n", ""),
        ("R02  0.569  NaN\n", ""),
        ("R03  1.25e-05  2068\n", ""),
        ("2068\n", "2068\nR04  0.1  1\n"),
        ("R01  0.162  -7.7\nR02  0.569  NaN", "R02  0.569  NaN\nR01  0.162  -7.7"),
        ("R01  0.162  -7.7\nR02  0.569", "...\nR02  0.568"),
        (TABLE, "..."),
    ],
)
def test_a_changed_digit_word_or_row_disagrees(old, new):
    assert not agrees(TABLE.replace(old, new), TABLE)


@pytest.mark.parametrize(
    "page",
    [
        "```python\nprint('life', 6 * 7)\n```\n\nIt prints:\n\n```text\nlife SHOWN\n```\n",
        "- A list\n\n  ```python\n  print(6 * 7)\n  ```\n  ```\n  SHOWN\n  ```\n",
        "```console\n$ echo 1\n$ echo \\\n    42\nSHOWN\n$ echo 3\n3\n```\n",
        "```python\nprint(1)\nprint(6 * 7)  # Due in SHOWN years (from 1995).\n```\n",
        "```python\n[1.04, 2, 3, 6 * 7]  # 1.0 at first, ..., SHOWN at last\n```\n",
    ],
)
def test_stale_output_fails_and_shows_the_real_one(page):
    check_page(page.replace("SHOWN", "42"))
    with pytest.raises(pytest.fail.Exception, match=r"(?s)page\.md:\d shows\n.*41.*real output is\n.*42"):
        check_page(page.replace("SHOWN", "41"))


def test_only_mcmc_gets_the_wide_tolerance():
    page = "```python\nimport random\nrandom.{}\nprint(7.65)  # {}\n```\n"
    check_page(page.format("sample([1], 1)", 7.61))
    for call, shown in [("choice([1])", 7.61), ("sample([1], 1)", 7.51)]:
        with pytest.raises(pytest.fail.Exception):
            check_page(page.format(call, shown))


@pytest.mark.parametrize(
    "page",
    [
        "```text\n1\n```\n",
        "```output\n1\n```\n",
        "```console\n1\n$ echo 1\n```\n",
        "```sh\necho 1\n```\n```text\n1\n```\n",
        "```python\nprint(1)\n```\n\n## Next\n\n```text\n1\n```\n",
        "```python\nprint(1)\n```\n```text\n1\n```\n```text\n1\n```\n",
    ],
)
def test_output_of_no_code_fails(page):
    with pytest.raises(AssertionError, match="follows no"):
        check_page(page)

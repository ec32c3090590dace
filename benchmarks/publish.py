"""Rewrites the tables and chart in docs/performance.md from a run's JSON: python publish.py RUN.json"""

import json
import sys
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
START, END = "<!-- results -->", "<!-- end of results -->"
GROWTH, OTHER, DETAILS = "Ten times the rows", "Other work", "Internal checks"
TASKS = {  # Each table's tests, in its order, by the start of their names.
    "Fitting, against other tools": [
        "test_ratings.py::test_against_msm",
        "test_ratings.py::test_fit",
        "test_histories.py::test_against_msm",
        "test_weibull.py",
        "test_discrete.py",
    ],
    "Fitting richer models": [
        "test_richer_models.py::test_one_group",
        "test_survey.py::test_heterogeneity",
        "test_richer_models.py",
        "test_nation.py::test_a_clock",
        "test_histories.py::test_fit",
    ],
    "Sampling a posterior": ["test_posteriors.py", "test_nuts.py"],
    "Forecasts, repair tables and plans": ["test_nation.py::test_forecasts", "test_repair_tables.py", "test_plans.py"],
    "Likelihoods for your own inference": [
        "test_ratings.py",
        "test_nation.py::test_value",
        "test_histories.py::test_value",
        "test_early.py",
        "test_survey.py::test_normaliser",
    ],
    GROWTH: ["test_scaling.py::test_ten_times"],
    "Memory, files and start-up": [
        "test_scaling.py",
        "test_histories.py",
        "test_reading.py",
        "test_nation.py::test_pairing",
        "test_partitions.py",
        "test_startup.py",
    ],
}


def figure(value, digits=3):
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,g}" if value < 1e5 else f"{rounded:,.0f}"


def amount(value, unit):
    for scale, name in [(1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms")] if unit == "s" else []:
        if value < 999.5 * scale:
            return f"{figure(value / scale)} {name}"
    return f"{figure(value)} {unit}"


def is_missed(row):
    return not (row["at_least"] or 0) <= row["ratio"] <= (row["at_most"] or float("inf"))


def times(row):
    """The ratio to two digits, or to more where it would look equal to a target that it misses."""
    digits, target = 2, row["at_least"] or row["at_most"]
    while is_missed(row) and digits < 6 and figure(row["ratio"], digits) == figure(target, digits):
        digits += 1
    return figure(row["ratio"], digits)


def comparison(row):
    if not row["against"]:
        return ""
    quality = "fast" if not row["cost"] else "long" if row["unit"] == "s" else "much"
    return f"**{times(row)} times as {quality}** as {row['against']} ({amount(row['theirs'], row['unit'])})"


def verdict(row):
    if not row["against"]:
        target = f"at most {amount(row['theirs'], row['unit'])}"
    elif row["at_most"] is not None:
        target = f"at most {row['at_most']:,g}"
    else:
        target = "" if row["at_least"] is None else f"at least {row['at_least']:,g}"
    return target + ", **missed**" * is_missed(row)


def markdown_table(rows):
    lines = [f"| {r['work']} | {amount(r['ours'], r['unit'])} | {comparison(r)} | {verdict(r)} |" for r in rows]
    return "\n".join(["| Work | Takes | Which is | Target |", "|---|--:|---|---|", *lines])


def by_task(benchmarks):
    """Each table's rows. Those of a test that `TASKS` does not know go in a table of their own."""
    places = [(start, task) for task, starts in TASKS.items() for start in starts] + [("", OTHER)]

    def place(benchmark):
        test = benchmark["fullname"].replace("benchmarks/", "")
        return next(k for k, (start, _) in enumerate(places) if test.startswith(start))

    tables = {task: [] for task in [*TASKS, OTHER, DETAILS]}
    for benchmark in sorted(benchmarks, key=place):
        for row in benchmark["extra_info"].get("rows", []):
            tables[DETAILS if row["detail"] else places[place(benchmark)][1]].append(row)
    return {task: rows for task, rows in tables.items() if rows}


def sections(tables):
    for task, rows in tables.items():
        if task == DETAILS:
            summary = f"{task}: {len(rows)} rows, of which {sum(map(is_missed, rows))} missed a target"
            yield f"<details>\n<summary>{summary}</summary>\n\n{markdown_table(rows)}\n\n</details>"
        else:
            yield f"### {task}\n\n{markdown_table(rows)}"


def setting(machine):
    def installed(name):
        try:
            return [f"{name} {version(name)}"]
        except PackageNotFoundError:
            return []

    cpu, names = machine["cpu"], ["numba", "numpy", "scipy", "pandas", "jax", "numpyro", "lifelines", "dask"]
    vectors = "AVX-512" if "avx512f" in cpu.get("flags", []) else "no AVX-512"
    versions = ", ".join(text for name in names for text in installed(name))
    hardware = f"{cpu['count']} cores of an {cpu['brand_raw']} ({vectors})"
    return f"Measured on {date.today()} on {hardware}, with Python {machine['python_version']}, {versions}."


def draw_bars(ax, rows, title):
    """Each bar has its label above it, where there is room for a sentence."""
    ratios, targets = [row["ratio"] for row in rows], [row["at_least"] or row["at_most"] for row in rows]
    left, places = min(1, min(ratios + targets) / 1.5), range(len(rows))
    colours = ["#D55E00" if is_missed(row) else "#0072B2" for row in rows]
    ax.barh(places, [ratio - left for ratio in ratios], 0.36, left, color=colours, log=True)
    ax.plot(targets, places, "|", color="black", ms=12, mew=2, label="Target")
    for place, row, target in zip(places, rows, targets, strict=True):
        label = f"{row['work']}, against {row['against']}".replace("`", "")
        ax.text(0.004, place - 0.26, label, size=9, transform=ax.get_yaxis_transform(), in_layout=False)
        result = f"{times(row)}×" + ", missed" * is_missed(row)
        ax.text(1.08 * max(row["ratio"], target), place, result, size=9, weight="bold", va="center")
    ax.set(xlim=(left, 3 * max(ratios + targets)), ylim=(len(rows) - 0.5, -0.9), yticks=[])
    ax.set_title(title, loc="left", weight="bold")
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
    ax.tick_params(which="minor", labelbottom=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.99), frameon=False, borderpad=0)


def draw(tables, path):
    from matplotlib.figure import Figure

    rows = [row for task, part in tables.items() if task not in (GROWTH, DETAILS) for row in part if row["against"]]
    panels = {
        "Times as fast as another tool (longer is better)": [row for row in rows if row["at_least"]],
        "Times as long as simpler work (shorter is better)": [row for row in rows if (row["at_most"] or 0) >= 2],
    }
    panels = {title: part for title, part in panels.items() if part}
    heights = [0.8 + 0.38 * len(part) for part in panels.values()]
    chart = Figure(figsize=(9, sum(heights)), layout="constrained")
    axes = chart.subplots(len(panels), height_ratios=heights, squeeze=False)[:, 0]
    for ax, (title, part) in zip(axes, panels.items(), strict=True):
        draw_bars(ax, part, title)
    chart.savefig(path, dpi=100)


def main(path, docs=DOCS):
    run, page = json.loads(Path(path).read_text()), docs / "performance.md"
    tables = by_task(run["benchmarks"])
    head, _, rest = page.read_text("utf-8").partition(START)
    results = "\n\n".join([setting(run["machine_info"]), *sections(tables)])
    page.write_text(f"{head}{START}\n{results}\n\n{rest[rest.index(END) :]}", "utf-8")
    draw(tables, docs / "images" / "performance.png")


if __name__ == "__main__":
    main(sys.argv[1])

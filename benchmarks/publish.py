"""Rewrites the table and chart in docs/performance.md from a run's JSON: python publish.py RUN.json"""

import json
import sys
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
START, END = "<!-- results -->", "<!-- end of results -->"


def figure(value):
    return f"{float(f'{value:.3g}'):,g}" if value < 1e5 else f"{float(f'{value:.3g}'):,.0f}"


def amount(value, unit):
    for scale, name in [(1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms")] if unit == "s" else []:
        if value < 999.5 * scale:
            return f"{figure(value / scale)} {name}"
    return f"{figure(value)} {unit}"


def verdict(row):
    if row["at_most"] is not None:
        return f"at most {row['at_most']:,g}×" + ("" if row["ratio"] <= row["at_most"] else ", **missed**")
    if row["at_least"] is not None:
        return f"at least {row['at_least']:,g}×" + ("" if row["ratio"] >= row["at_least"] else ", **missed**")
    return ""


def markdown_table(rows):
    lines = ["| Work | hazardcore | Against | Theirs | Ratio | Target |", "|---|--:|---|--:|--:|---|"]
    for row in rows:
        ours, theirs = amount(row["ours"], row["unit"]), amount(row["theirs"], row["unit"])
        ratio = f"{figure(row['ratio'])}× {'cost' if row['cost'] else 'gain'}"
        lines.append(f"| {row['work']} | {ours} | {row['against']} | {theirs} | {ratio} | {verdict(row)} |")
    return "\n".join(lines)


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


def draw(rows, path):
    from matplotlib.figure import Figure

    rows = sorted((row for row in rows if row["at_least"] and row["at_least"] >= 2), key=lambda row: row["ratio"])
    labels = [f"{row['work']}\nagainst {row['against']}".replace("`", "") for row in rows]
    ax = Figure(figsize=(9, 1 + 0.45 * len(rows)), layout="constrained").subplots()
    bars = ax.barh(labels, [row["ratio"] for row in rows], color="#0072B2", log=True, label="Measured")
    ax.bar_label(bars, [f"{figure(row['ratio'])}×" for row in rows], padding=8)
    ax.plot([row["at_least"] for row in rows], labels, "|", color="#E69F00", ms=18, mew=3, label="Target")
    ax.set(xlabel="Times as fast as the peer", xlim=(1, 6 * rows[-1]["ratio"]))
    ax.tick_params(axis="y", labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    ax.figure.savefig(path, dpi=100)


def main(path):
    run = json.loads(Path(path).read_text())
    rows = [row for benchmark in run["benchmarks"] for row in benchmark["extra_info"].get("rows", [])]
    page = DOCS / "performance.md"
    head, _, rest = page.read_text().partition(START)
    page.write_text(
        f"{head}{START}\n{setting(run['machine_info'])}\n\n{markdown_table(rows)}\n{rest[rest.index(END) :]}"
    )
    draw(rows, DOCS / "images" / "performance.png")


if __name__ == "__main__":
    main(sys.argv[1])

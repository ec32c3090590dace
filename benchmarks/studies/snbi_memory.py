"""Peak memory of reading a simulated national SNBI file, which takes 2 GB of the temporary folder. For Linux."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

BRIDGES = 625_000
READ = """
import resource, sys, time, hazardcore as hc
table = getattr(hc, sys.argv[1])(sys.argv[2])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(f"{sys.argv[1]}: {table.shape}, peak {peak:.2f} GB, {time.process_time():.0f} s of CPU")
"""


def bridge(k, draw=random.Random(1).randrange):  # noqa: B008
    items = {"BL01": k % 52 + 1, "BID01": f"B{k}", "BID02": f"County road {k} over a creek", "BID03": f"A{k}"}
    items |= {"BL02": draw(200), "BL11": f"{k} m north of the junction", "BW01": 1900 + draw(120)}
    items |= {f"BC{n:02}": str(draw(10)) for n in range(1, 16)} | {f"BG{n:02}": draw(9999) / 10 for n in range(1, 16)}
    items |= {f"B{part}{n:02}": f"S0{draw(4)}" for part in ("CL", "LR", "AP", "IR", "RH") for n in range(1, 7)}
    states = {"BE03": 100, "BCS01": 70, "BCS02": 20, "BCS03": 10, "BCS04": 0}
    return items | {
        "Elements": [{"BE01": str(number), **states} for number in (12, 107, 205, 215, 234, 301, 310, 331)],
        "Inspections": [{"BIE01": kind, "BIE02": f"2025{draw(12) + 1:02}15", "BIE05": 24} for kind in "23"],
        "Features": [{f"BH{n:02}": "text" for n in range(1, 19)}] * 3,
        "Works": [{"BW02": 2020, "BW03": "DK1"}],
    }


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "2026.json")
    with path.open("w") as file:
        file.writelines(("," if k else "[") + json.dumps(bridge(k)) for k in range(BRIDGES))
        file.write("]")
    print(f"{BRIDGES:,} bridges in {path.stat().st_size / 1e9:.2f} GB", flush=True)
    for reader in ("read_nbi", "read_nbe"):
        subprocess.run([sys.executable, "-c", READ, reader, path], check=True)

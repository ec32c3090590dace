"""The commands and their help. Each imports its work when it runs."""

from typing import Any

import click

from ..version import __version__
from . import flags
from .console import Program
from .options import Command


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hazardcore")
def main() -> None:
    """Deterioration rates and repair timing for roads, bridges and sewers.

    Start with 'hazardcore demo', and with 'hazardcore inspect' on a file of your own.
    Each command's --help has examples. Results go to standard output, and
    progress and warnings to standard error.
    """


@main.command(cls=Command, sections=flags.DEMO, examples="hazardcore demo --report demo.html")
def demo(report: str) -> None:
    """Fit real and simulated road surveys, and plan repairs, with a report."""
    from .demo import run

    run(report)


_INSPECT = """
hazardcore inspect bridges.xlsx

hazardcore inspect 'surveys/*.csv'
"""


@main.command(cls=Command, sections=flags.INSPECT, examples=_INSPECT)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def inspect(**options: Any) -> None:
    """Show what a file holds, and suggest a command to fit it.

    It names the likely identifier, date and condition, the direction of the scale, stand-ins for missing values,
    how often condition improves and which model suits, and says what it is unsure of. Nothing is fitted or written.
    """
    from .inspection.run import run

    run(options, fit)


_FIT = """
hazardcore fit bridges.xlsx --id bridge --time date --state grade --states I,II,III/IV \\
    --formula 'coastal + log(traffic)' --save bridges.hcfit --report bridges.html

hazardcore fit survey.csv --id pitch --time date --counts sound,linear,alligator,pothole \\
    --heterogeneity route --sample --seed 1 --json

hazardcore fit MD07.txt MD17.txt --format nbi --id id --time date --state deck --states 9,8,7,6,5,4/3/2/1/0

hazardcore fit roads.csv --id section --time year --state grade --states 1,2,3,4,5 --model hidden --mistakes odd.csv

hazardcore fit bridges.csv --wide --id bridge --cut 85,75,70,60

hazardcore fit survey-*.csv --year-from-name --id route --along from_km,to_km --state pci --cut 85,70,55

hazardcore fit pipes.csv --age age --state grade --states 1,2,3,4 --model early

hazardcore fit register.csv --installed laid --renewed replaced --observed 1988,2004 --csv
"""


@main.command(cls=Command, sections=flags.FIT, examples=_FIT)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def fit(**options: Any) -> None:
    """Fit a model to files of inspections or lifetimes.

    The flags that name columns say what a row is:

    \b
      an inspection            --id --time --state --states
      a pair of ratings        --before --after --interval --states
      an asset seen once       --age --state --states
      a survey of a section    --id --time --counts
      a pair of surveys        --before A,B,C --after D,E,F --interval
      a lifetime               --age --event
      an entry in a register   --installed --renewed --observed
    """
    from .fit import run

    run(options)


_FORECAST = """
hazardcore forecast bridges.hcfit --at coastal=1 --at traffic=5000 --start II --years 30

hazardcore forecast roads.hcfit --at bridge=0 --cells 40 --at-least 2 --probability 0.1

hazardcore forecast bridges.hcfit bridges.xlsx --condition grade --id bridge --time date --by owner --csv

hazardcore forecast roads.hcfit survey.csv --id pitch --time date --repairs --report repairs.html

hazardcore forecast pipes.hcfit pipes.csv --age age --years 50 --repeat
"""


@main.command(cls=Command, sections=flags.FORECAST, examples=_FORECAST)
@click.argument("fit")
@click.argument("files", nargs=-1, metavar="[FILE...]")
def forecast(**options: Any) -> None:
    """Forecast one asset, or a network, from a saved fit.

    FIT is a file from 'hazardcore fit --save'. Without FILE, the forecast is for the asset that --at describes.
    With a table of assets, it is the network's totals by state and year, or a repair list with --repairs, or for
    a service life the renewals in each year. Without --condition, FILE is read as the fit's own file was.
    """
    from .forecast import run

    run(options)


_PLAN = """
hazardcore plan bridges.hcfit bridges.xlsx --id bridge --time date --condition grade --amount area \\
    --treatments treatments.csv --state-costs 0,10,120 --budget 4000000 --years 10 --discount 0.04 \\
    --works works.csv --report plan.html

hazardcore plan roads.hcfit roads.csv --id section --condition grade --amount length --treatments treatments.csv \\
    --target poor=10% --target-from 5 --confidence 0.9 --years 20 --discount 0.04

hazardcore plan roads.hcfit roads.csv --id section --condition grade --treatments treatments.csv --years 3 \\
    --state-costs 0,3,40 --discount 0.04 --budget capital=900,900,0 --budget upkeep=200 --committed signed.csv
"""


@main.command(cls=Command, sections=flags.PLAN, examples=_PLAN)
@click.argument("fit")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def plan(**options: Any) -> None:
    """Plan the works for a budget, or find the budget for a target.

    FIT is a file from 'hazardcore fit --save', and FILE holds the assets or their inspections. The first year's
    works are firm, and later years depend on what inspections find.
    """
    from .plan import run

    run(options)


_BACKTEST = """
hazardcore backtest bridges.csv --id bridge --time year --state grade --states 1,2,3,4 \\
    --until 2015 --horizon 5 --model markov --model discrete --report backtest.html

hazardcore backtest survey.csv --id pitch --time date --counts sound,linear,alligator,pothole \\
    --until 2012-12-31,2016-12-31 --horizon 4 --formula bridge --json
"""


@main.command(cls=Command, sections=flags.BACKTEST, examples=_BACKTEST)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def backtest(**options: Any) -> None:
    """Would a model have been right? Score it on later inspections.

    Each model is fitted to the inspections up to --until. It then forecasts each asset's last inspection within
    --horizon years of that, beside two baselines: no change, and the proportions seen before.
    """
    from .backtest import run

    run(options)


_STOCK = """
hazardcore stock --deterioration 0.02 --recovery 0.3 --construction 100 --start 2025 --until 2075

hazardcore stock --abe-sugisaki --construction history.csv --until 2100 --rejuvenate-at 40,60 \\
    --rejuvenate-from 2030 --costs recovery=1 --costs rejuvenation=5 --discount 0.04 --report policies.html

hazardcore stock MD07.txt MD17.txt --format nbi --id id --time date --state deck \\
    --states 9/8/7/6,5/4/3/2/1/0 --built built --until 2060
"""


@main.command(cls=Command, sections=flags.STOCK, examples=_STOCK)
@click.argument("files", nargs=-1, metavar="[FILE...]")
def stock(**options: Any) -> None:
    """Simulate an ageing stock, and compare rejuvenation policies.

    Each year a share of the sound assets deteriorates, and a share of the others recovers. Give those rates, or
    a FILE of inspections from which to count them by age.
    """
    from .stock import run

    run(options)


@main.command("compile", cls=Command, sections={}, examples="NUMBA_CACHE_DIR=/opt/kernels hazardcore compile")
def compile_kernels() -> None:
    """Compile every kernel now, so that no later run has to.

    Use it when building a container image. The kernels are kept inside the installed package, or in the user's
    cache folder if that is read-only, or under NUMBA_CACHE_DIR if it is set. They suit the kind of processor
    that they were compiled on.
    """
    from .compile import run

    run()

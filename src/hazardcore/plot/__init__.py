"""Pictures of processes and fits. Each function takes a Matplotlib `Axes` as `ax`, and returns it."""

from .backtests import backtest
from .diagnostics import coefficients, observed_expected, trace
from .early import early_map, group_paths, share_profile
from .forecasts import crack_ranks, damage_risk, expected_path, network_forecast, repair_years, state_shares
from .groups import group_ranking
from .hidden import history, misrating
from .inspections import sample_size
from .life import hazard, renewals, survival
from .plans import plan
from .stock import deteriorated_share, trade_off

__all__ = [
    "backtest",
    "coefficients",
    "crack_ranks",
    "damage_risk",
    "deteriorated_share",
    "early_map",
    "expected_path",
    "group_paths",
    "group_ranking",
    "hazard",
    "history",
    "misrating",
    "network_forecast",
    "observed_expected",
    "plan",
    "renewals",
    "repair_years",
    "sample_size",
    "share_profile",
    "state_shares",
    "survival",
    "trace",
    "trade_off",
]

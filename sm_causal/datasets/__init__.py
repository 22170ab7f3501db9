"""Example frames, and simulated designs with a known truth."""

from sm_causal.datasets._event_design import simulate_events
from sm_causal.datasets._iv_design import IVTruth, simulate_iv
from sm_causal.datasets._macrodata import load_euler, load_policy
from sm_causal.datasets._panels import load_countries, load_firms
from sm_causal.datasets._policy_design import PolicyTruth, simulate_policy
from sm_causal.datasets._series import load_fiscal, load_monetary

__all__ = [
    "IVTruth",
    "PolicyTruth",
    "load_countries",
    "load_euler",
    "load_firms",
    "load_fiscal",
    "load_monetary",
    "load_policy",
    "simulate_events",
    "simulate_iv",
    "simulate_policy",
]

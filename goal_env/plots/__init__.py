"""Pictures of policies and trade-offs, sized for a journal's column.

Each function draws on the Matplotlib axes that it is given, or on a new figure, and returns the
axes. The colours are safe for colour-blind readers, and lines differ in their markers as well.
"""

from goal_env.plots._leaderboard import plot_leaderboard
from goal_env.plots._online import plot_online
from goal_env.plots._policies import plot_ages, plot_comparison, plot_policy, plot_thresholds
from goal_env.plots._regret import plot_regret
from goal_env.plots._suite import plot_gaps, plot_profile
from goal_env.plots._sweep import plot_sweep
from goal_env.plots._tradeoffs import plot_frontier, plot_weights

__all__ = [
    "plot_ages",
    "plot_comparison",
    "plot_frontier",
    "plot_gaps",
    "plot_leaderboard",
    "plot_online",
    "plot_policy",
    "plot_profile",
    "plot_regret",
    "plot_sweep",
    "plot_thresholds",
    "plot_weights",
]

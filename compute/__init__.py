"""The analyses that the dashboard and notebooks share."""

from .analyses.lyapunov import Spectrum, lyapunov
from .analyses.trajectory import trajectory
from .jobs.turns import get_threads, set_threads

__all__ = ["Spectrum", "get_threads", "lyapunov", "set_threads", "trajectory"]

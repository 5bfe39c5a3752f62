"""The coefficients of Dormand and Prince's explicit method of order 8, for orbits and for shooting alike.

Source: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10 (DOP853). The
numbers are SciPy's.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import DOP853

from .combinations import combinations

ERROR_ORDER = 8
END = 12  # the stage at the step's result
STAGES = 16  # the last three serve the interpolant alone

TABLEAU = np.zeros((STAGES, STAGES))
TABLEAU[:END, :END] = DOP853.A
TABLEAU[END, :END] = DOP853.B
TABLEAU[END + 1 :] = DOP853.A_EXTRA
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])

error_estimate = combinations(np.array([DOP853.E5, DOP853.E3]))  # of order 5, then of order 3
higher_term = combinations(DOP853.D)  # the four that the interpolant of order 7 adds to a cubic

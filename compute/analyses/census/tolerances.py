"""Every tolerance that decides a label of the census, with its reason.

A state's *size* is about the largest value that it takes on the default orbit (`System.sizes`). Its *reach* on a
cycle is how far it can move before some state is off by its whole size one lap later. No tolerance uses the ranges.
"""

# ---- Comparing states ----

# Below this share of its size, a state that can be arbitrarily rare is compared by its logarithm.
RARE = 1e-2
# A state that Newton's method has taken below this share of its size, or of its reach, is 0 but for rounding.
ZERO = 1e-13
# States that stay below this share of their size act on nothing else. They have died out if they are also falling.
NEGLIGIBLE = 1e-10
# By how many e-folds they must fall over a measurement for that. A trough ends, so it shows no such lasting fall.
LEAST_DECLINE = 3.0
# An observable that varies by less than this share of its mean is at rest. Error control leaves about a tenth of it.
AT_REST = 1e-7

# ---- Guessing a period ----

# The worst return that makes a candidate, as a share of each state's largest value in the window.
NEAR_RETURN = 1e-2
# A state counts as at least this share of its size there, or one that is dying would never seem to return.
LEAST_WINDOW_SIZE = 1e-2
# Orbits whose last laps agree to this are solved for once.
SAME_ORBIT = 1e-7
# Those that agree to this are first tested against the cycle that the most nearly periodic of them leads to.
NEARBY_ORBIT = 0.03
# Samples under the ordinary error control are this many times as noisy as a precise run.
SAMPLING_NOISE = 1e3

# ---- Newton's method, in units of the reach ----

# A first step this long means that the guess was no cycle.
LONGEST_FIRST_STEP = 0.3
# Near a simple root the digits double with each step. Near a double one they do not, and that is refused.
MOST_ITERATIONS = 9
CONVERGED = 1e-11
# Steps below this that no longer shrink are rounding, magnified by a multiplier near 1.
STALLED = 1e-8
# At a bifurcation the root is only good to the square root of rounding, and so is its multiplier.
LEAST_CONTRACTION = 1e-6
# The same for a limit cycle, whose period is unknown too.
LEAST_CYCLE_CONTRACTION = 1e-5
# An equilibrium's eigenvalues are exact to rounding, so this share of the model's fastest rate is clearly not 0.
LEAST_DECAY = 1e-9
# An orbit counts as converging to a root only within this distance,
LINEAR_RANGE = 0.03
# and if the nonlinear terms there undo at most this share of the contraction.
MOST_NONLINEAR = 0.5
# This close to a stable equilibrium no test is needed, and none would pass where the equations have a kink.
CERTAINLY_CONVERGING = 1e-6
# A point is on a continuum if it returns to within this, and has a multiplier within a hundred times this of 1.
ON_CONTINUUM = 1e-12

# ---- Listing each cycle once ----

# A cycle that is back to within this after a part of its period is solved again with that shorter period,
EARLY_RETURN = 1e-3
# and is the shorter cycle if Newton's method then finds a stable one within this.
SAME_POINT = 1e-4
# Two cycles are the same if their extents agree to this. Newton's error grows as a multiplier nears 1.
SAME_CYCLE = 1e-6
# A limit cycle's extent is interpolated between steps, and those may be as coarse as its file says.
SAME_LIMIT_CYCLE = 1e-3
# Its points on the section tell apart two that differ only in the order of their peaks. They are less exact.
SAME_SECTION = 5e-2
# A limit cycle that moves less than this share of the sizes in one lap has shrunk onto an equilibrium.
LEAST_MOTION = 1e-6

# ---- Sets without a period ----

# Along an invariant curve a tangent vector swells and shrinks within bounds. Growth by more e-folds is real.
BOUNDED_GROWTH = 6.0
# An exponent is told from 0 by this many standard errors.
STANDARD_ERRORS = 3.0
# An exponent counts as 0 only after this many periods, so that it is below about a thousandth for each of them,
LEAST_PERIODS_FOR_ZERO = 3000
# with a growth of at most this many e-folds, however noisy the estimate.
MOST_GROWTH_FOR_ZERO = 4.0
# Witnesses are moved by this share of each state. It is small beside any basin, and too far from rounding for an orbit
# near an unstable set to be rounded back onto it.
WITNESS_NUDGE = 1e-7
# A chaotic set is listed if this share of its witnesses stays on it.
LEAST_STAYING = 0.75
# A cloud that shrinks to less than this share of its extent has settled on something within.
LEAST_EXTENT = 0.2
# A closed curve keeps its extent to within this share, and a spiral does not.
STEADY_EXTENT = 0.03
# Volumes are kept if the logarithm of their change over a whole measurement is below this.
KEPT_VOLUME = 1e-3
# In a cloud, a state that spans less than this share of the widest one is not stretched to match it.
THINNEST_EXTENT = 0.02

# ---- Traps ----

# An equilibrium's box is this share of the largest in which, and in all below which, the equations were nearly linear.
BOX_MARGIN = 1 / 3
# A cycle's ellipsoids reach this share of the way to the nearest point that was seen to lead elsewhere,
ELLIPSOID_MARGIN = 0.5
# and no farther than a factor of e, or this share of a state's size. A wider one could hide a small attractor.
WIDEST_ELLIPSOID = 0.1
# A trial orbit has come back once it is this share of its first distance away, where smaller trials take over.
TRIAL_RETURN = 0.25
# Waiting for orbits to enter a smaller trap than this would be slower than Newton's method.
SMALLEST_USEFUL_TRAP = 1e-4
# The cells of a grid must hold this share of fresh samples of their attractor.
COVERAGE = 0.99
# An orbit must be found so many times in a row in a box or an ellipsoid, or in the cells of a set without a period.
HITS_IN_BOX, HITS_IN_CLOUD = 2, 24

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
# In a parameter plane, a negligible state has died out if it fell to this share from one stretch of time to the next,
GONE_DECLINE = 1e-3
# and any state lasts if it kept this share. Between the two, a cell is undecided.
LASTING_SHARE = 0.7
# Sets that differ only where a state is below this share of its size are the same, as an integrator may show 0 there.
DEEPEST_COMPARED = 1e-120
# An observable that varies by less than this share of its mean is at rest. Error control leaves about a tenth of it.
AT_REST = 1e-7

# ---- Guessing a period ----

# The worst return that makes a candidate, as a share of each state's largest value in the window.
NEAR_RETURN = 1e-2
# A state counts as at least this share of its size there, or one that is dying would never seem to return.
LEAST_WINDOW_SIZE = 1e-2
# Every multiple of a period returns too. The first shift counts whose mismatch is within this factor of the best one's,
ABOUT_AS_CLOSE = 3.0
# or that is no more than rounding.
EXACT_RETURN = 1e-13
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
# So after a few free steps, each at most this many times as long as the last,
FREE_ITERATIONS = 3
MOST_STEP_GROWTH = 1.5
# a step must shrink to this share of the last.
LEAST_SHRINKING = 0.4
# A step that changes the period by more than this share is heading for another cycle.
MOST_PERIOD_CHANGE = 0.2
# One that leaves only this share of every state is heading for the origin.
VANISHING_STEP = 0.02
# A step this short is the last: the next would be below rounding.
CONVERGED = 1e-11
# Steps below this are rounding, magnified by a multiplier near 1,
STALLED = 1e-8
# if they no longer shrink to this share of the last. Under error control that level rises by so many times its noise.
STALLED_SHRINKING = 0.25
STALLED_NOISE = 100
# A quantity is told from its own error, or from the integration's noise, by this factor.
ERROR_MARGIN = 10
# A root is 0 to within ZERO over its contraction, which counts as this at most.
STRONG_CONTRACTION = 0.01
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
# Those distances are shares of a state's own value. One that can pass through 0 counts as this share of its size.
LEAST_OWN_SIZE = 1e-3
# A point is on a continuum if it returns to within this,
ON_CONTINUUM = 1e-12
# and has a multiplier within this of 1, or an eigenvalue below this share of the model's fastest rate.
NEUTRAL_GROWTH = 1e-10

# ---- Listing each cycle once ----

# A cycle that is back to within this after a part of its period is solved again with that shorter period,
EARLY_RETURN = 1e-3
# and is the shorter cycle if Newton's method then finds a stable one within this.
SAME_POINT = 1e-4
# Two cycles are the same if their extents agree to this. Newton's error grows as a multiplier nears 1.
SAME_CYCLE = 1e-6
# Under error control they may differ by so many times its noise as well.
SAME_CYCLE_NOISE = 1e4
# Two equilibria that were solved for are the same if they agree to so many decimals of the sizes.
SAME_EQUILIBRIUM_DECIMALS = 6
# A limit cycle's extent is interpolated between steps, and those may be as coarse as its file says.
SAME_LIMIT_CYCLE = 1e-3
# Its points on the section tell apart two that differ only in the order of their peaks. They are less exact.
SAME_SECTION = 5e-2
# A limit cycle that moves less than this share of the sizes in one lap has shrunk onto an equilibrium.
LEAST_MOTION = 1e-6

# ---- Sets without a period ----

# Along an invariant curve a tangent vector swells and shrinks within bounds. Growth by more e-folds is real.
BOUNDED_GROWTH = 6.0
# A further exponent shows that a curve attracts if its vector shrinks by so many e-folds.
LEAST_ATTRACTION = BOUNDED_GROWTH / 2
# Vectors that shrink by so many e-folds while they are still turning need no measurement.
CLEAR_CONTRACTION = 2 * BOUNDED_GROWTH
# A witness whose vector grew by so many e-folds is on no curve, so its clouds are not compared.
MOST_GROWTH_ON_CURVE = 4 * BOUNDED_GROWTH
# An exponent is told from 0 by this many standard errors.
STANDARD_ERRORS = 3.0
# An exponent counts as 0 only after this many periods, so that it is below about a thousandth for each of them,
LEAST_PERIODS_FOR_ZERO = 3000
# with a growth of at most this many e-folds, however noisy the estimate,
MOST_GROWTH_FOR_ZERO = 4.0
# (so many always count as none, however exact it seems)
SURELY_NO_GROWTH = 1.0
# and never if its noise is more e-folds than this, as where an orbit passes through bursts of chaos.
MOST_NOISE_FOR_ZERO = 6 * BOUNDED_GROWTH
# A cycle of more periods than this can lie on a curve and attract too weakly for an exponent to show it.
SURE_TO_LOCK = 16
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
# In a chaotic flow it may also be this share of the leading growth, as other coordinates keep volumes within bounds.
KEPT_VOLUME_SLACK = 0.01
# A cloud is a cycle's if this share of its points occurs again in it, to within so much.
REPEATING_SHARE = 0.9
REPEATING = 1e-10
# A state drifts if it moves one way only, and by more than this share of its size. Less may be rounding.
LEAST_DRIFT = 1e-6
# It grows without bound if it is beyond so many times its size or its range,
FAR_OUT = 10.0
# and has kept this share of its speed from one half of the cloud to the other.
UNSLOWED = 0.9

# ---- Comparing clouds ----

# So many samples in a row of an orbit are looked for in a cloud. Each has an even chance if it belongs there.
GLIMPSE = 12
# A cloud's spacing is the distance within which a new point of its set typically finds so many of its points.
NEIGHBOURS = 4
# A cloud that spans less than this share of the sizes is a point.
LEAST_WIDTH = 1e-9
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
# Ellipsoids lie this many times as far out as the integration's own error at least,
BLUR_MARGIN = 10.0
# and are never shrunk below this level, which is about rounding.
LEAST_LEVEL = 1e-12
# A grid takes the logarithm of a state whose extremes differ by more than this factor.
LOGGED_RATIO = 1e3
# An unbroken curve meets twice as many cells on a grid twice as fine. A sample that gains less has gaps.
UNBROKEN_CURVE = 1.9
# The cells of a grid must hold this share of fresh samples of their attractor.
COVERAGE = 0.99
# An orbit must be found so many times in a row in a box or an ellipsoid, or in the cells of a set without a period.
HITS_IN_BOX = 2
HITS_IN_CLOUD = 24
# So many will do for as long as every orbit of a census and of a whole image has ended on the same such set.
HITS_IN_ONLY_CLOUD = 8

# ---- Following an attractor along a parameter ----

# Two outlines are compared as shares of their own sizes, to which this share of the largest in the diagram is added.
OUTLINE_FLOOR = 0.05
# They can be one attractor if they differ by less than this in neighbouring columns, or than the next across a gap.
NEAR_OUTLINE = 0.25
NEAR_ACROSS_A_GAP = 0.12
# A cycle has plainly gone on if its outline is within this, and its period within the next of the same or the double.
UNCHANGED_OUTLINE = 0.02
UNCHANGED_PERIOD = 0.01
# Periods are related if they are within so many doublings, or about 5%, of a whole number of doublings apart.
SAME_OCTAVE = 0.07
# The closest pair is linked first. These are added to the difference of the outlines:
COST_OF_DOUBLING = 0.03  # or of gaining or losing a period
COST_OF_UNRELATED_PERIOD = 0.15
COST_OF_CHANGE = 0.05  # for all but a cycle that has plainly gone on
COST_OF_YOUTH = 0.1  # so that a brief companion, such as a small window of its own, does not take over a long track
COST_OF_GAP = 0.05
COST_OF_JUMP = 10.0  # so that a crisis links only those that nothing else claims

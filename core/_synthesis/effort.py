"""Every limit on the effort of synthesis, with its reason. None of them bears on what a certificate
proves."""

LOWEST_BEST_DB = -80.0
"""No hardware holds a lower level."""
HIGHEST_DB = -0.25
"""A higher level is no beam at all."""
LEAST_GAIN = 1e-3
"""Weights that lose more than 30 dB against the matched ones count as no answer."""
SMALL_ARRAY = 64
"""Up to this many elements every step is cheap, so it is taken more finely."""

# Sampling the mask

LINE_NODES = 16
LONG_LINE_NODES = 8
"""To a lobe, in one angle. Peaks are interpolated between nodes, so a long line needs no more than this."""
PLANE_NODES = 4
"""To a lobe, along two axes or three."""
BESIDE_BEAM_NODES = {1: 16, 2: 7}
"""By the number of angles. The sidelobes beside the main beam are half as wide as the rest."""
DIFFERENCE_PEAK_NODES = {1: 48, 2: 14}
"""By the number of angles. A node stands for each peak, and lies within 0.01 or 0.1 dB of it."""
FLAT_ARRAY_FREQUENCIES = 5
"""A flat array's pattern only stretches with frequency, so far from the beam a few frequencies show it
all."""
RAYS = 32
RAY_NODES = {1: 48, 2: 14}
"""To a lobe, by the number of angles. They find a beam's edge to 2 % of a lobe in one angle, and 7 % in
two."""
LEAST_PEAKS = 512
PEAKS_PER_ELEMENT = 2
"""No more than two constraints for each element can bind at once, but a band makes each lobe a ridge."""
WATCHED_FREQUENCIES = 9
"""A peak that only the proof found is sampled at this many frequencies of a band."""
PROOFS = 5
"""Weights that pass the solver's own samples nearly always pass the proof. Each failure adds a sample."""

# Solving

SLACK_DB = {1: 0.003, 2: 0.1}
"""By the number of axes: how far under the mask a solver aims. That costs a tenth as much gain, or less."""
GAIN_TOLERANCE_DB = 0.004
"""The gain is settled when a stage changes it by less."""
LEVEL_TOLERANCE_DB = 0.01
COARSE_LEVEL_TOLERANCE_DB = 0.04
"""The lowest level is settled when a stage wins less: on a short line, and otherwise."""
ROUGH_DB = 0.15
"""The same for a level that is only an estimate, or a design that will be rounded."""
CUTTING_PLANE_ROUNDS = 40
MOST_CUTS = 200
"""An answer takes about ten. Near the lowest level it would take hundreds, and every lobe would bind.
There the other solver is quicker."""
THREE_CUTS_UP_TO = 32
"""Elements. Three cuts at each peak save a third of the rounds, but on a larger array their fit costs
more."""
EXACT_FIT_WORK = 1 << 17
"""An exact fit of the cuts saves rounds, but its cost grows as their length times their number squared."""
STAGES = 40
STALLED_STAGES = 6
"""Of the augmented Lagrangian: in all, and since its last progress. Most problems settle in about ten."""
STAGE_ITERATIONS = 40
LARGE_STAGE_ITERATIONS = 20
"""The main lobe and the peaks are found again after this many, on a small array and on a large one."""
GAIN_PER_LEVEL = 60.0
"""A decibel of level is worth this many decibels of gain, and no more."""
GRAM_STRIDE = {1: 3, 2: 2}
"""By the number of axes. A start and a preconditioner take every so many nodes, which leaves over two a
lobe."""
C2WORD_STEPS = 2000
C2WORD_STEPS_PER_ELEMENT = 40
"""Near the floor the steps creep or circle. The paper's own examples take under a hundred."""
C2WORD_WORK = 4e9
"""Steps times samples times elements: some seconds."""
BISECTION_DB = 0.2
"""For a lowest level that is not minimised directly, and for the null or ripple that a refusal offers. Each
trial is a solve."""
DEFOCUS = (0.0, 1.0, 0.6)
EVEN_DEFOCUS = (1.0, 0.7, 1.3, 0.85, 1.15, 0.5, 1.5, 0.0)
"""A cover's starts spread the beam over these shares of its width. Even weights have more local optima."""
PHASE_SPREADS = (0.0, 0.1, 0.3, 0.2)
"""In radians rms. Any other beam with even weights starts from its own phases, and then from perturbed
ones."""
DBI_ROUNDS = 5
"""A level in dBi depends on the answer's directivity, which settles in two or three rounds."""

# Quantising

ROUNDING_SHARES = (0.4, 1.0, 0.0, 2.0)
LARGE_ROUNDING_SHARES = (1.0, 2.0, 0.0)
RECORD_SHARES = (1.0, 2.0, 0.3)
"""Designs leave room for these multiples of the rms rounding error, on a small array, on a large one,
and for the lowest level."""
ROUNDINGS = 256
"""A restart takes the best of this many roundings, divided by the number of elements."""
RESTARTS = 8
"""Of a search for codes that meet a mask. After that, the search for the lowest level has the last word."""
RECORD_PATIENCE = 240
"""That search ends after this many restarts with no progress, divided by the number of elements: rounding is
luckier, and cheaper, on a small array."""
RECORD_RESTARTS = 80
"""It ends after this many in any case."""
RECORD_STEP_DB = 0.35
RECORD_GAIN_DB = 0.05
"""It aims this far under its record, and counts this much as progress."""
EVEN_DESIGNS = 12
"""Where the gain range is short, each restart has a design of its own, up to this many."""
PASSES = 16
"""From one restart. Each finds the peaks again, and then moves codes."""
TABU_STEPS = 8
TABU_ENTRIES = 25_000
"""A pass ends this many steps after its last progress. With more samples times elements, few moves
uphill pay."""
TABU_MOVES = 24
"""The steepest moves are scored in full; the best is nearly always among them."""
TABU_PEAKS = 2000
"""They bound the table of samples by elements on which moves are scored."""
FAILED_PASSES = 1
"""A restart ends after more passes than this that win nothing."""
ELEMENTS_PER_MOVE = 50
"""On a large array the effects of moves are small and add, so a step makes one move for this many
elements."""

# Re-pointing

STEP_LOSS_DB = 0.5
"""The most gain that a step gives up, against the best that any weights have under the mask."""
STEP_ROUNDINGS = 6_000
"""A step takes the best of this many roundings, divided by the square of the number of elements. A large
array's are all much alike."""
TEMPLATE_NOISES = 3.5
"""A template leaves room for this multiple of the rounding's rms noise, so that few steps need a search."""
TEMPLATE_SHARES = (0.2, 0.3)
"""The least and the most of what the errors leave of the mask. The most costs about 0.35 dB of gain."""
TEMPLATE_SLACK_DB = 0.3
"""Its solver aims this much lower again, and is then done in a few rounds."""
TEMPLATE_LOSS_DB = 0.42
TEMPLATE_TRIES = 3
"""One that loses more leaves nothing for a step, and is made again with less room."""
STEP_SAMPLES_LOBES = 0.3
"""The samples of one step serve the next, until the beam has moved this far: 1 dB down its own flank."""
STEP_PROOF_DB = 0.15
"""A step's proof stops this near the true worst case, unless the verdict needs more. That halves its work."""

# Deepening a notch

NOTCH_STAGES = 8
"""Each moves two codes at the most. A small array needs two or three, and a panel's moves are finer."""
NOTCH_ELEMENTS = 24
"""A stage tries the pairs of moves among this many, which are some 40,000."""
NOTCH_TRIES = 1000
"""The best of those are held against the mask; a tenth as many on a large array."""
NOTCH_LEAST_WIN = 0.002
"""A move has to win this share of the output power, which is 0.01 dB."""
NOTCH_CHOICES = 12
"""From each stage, for a caller who knows more of the device's states than the model does."""

# Correcting a measured beam

CORRECTION_STEPS_DB = (2.0, 1.0, 0.4, 0.15)
"""The mask is tightened by each of these for as long as it can be met."""
CORRECTION_KICKS = 640
MOST_KICKS = 40
"""Restarts of that search: the first divided by the number of elements, but no more than the second."""
REDESIGN_STEPS_DB = (4.0, 1.0, 0.25)
"""The same for continuous weights, where each step is a whole solve."""
CORRECTION_TRIES = 60
"""In all. A beam that is 20 dB over what it can reach takes about twenty."""

"""Where data ends and rounding begins.

Each is a squared pivot of the cross-products, once their columns are scaled to length 1. Rounding
in the sums is about 1e-16 on that scale. The order matters: what one step lets through, the next
must be able to solve.
"""

#: Below this a direction is too near the cut-off for a search to let the data alone decide it.
BLURRED = 1e-9
#: Below this an unpenalized column repeats others.
REPEAT = 1e-11
#: Below this a direction is cut off as rounding, where a solver can do without it.
PIVOT_FLOOR = 1e-12
#: Below this a penalized system counts as singular.
SINGULAR = 1e-13

"""Each constant by which a default picks its method, with its source or its study.

Where two methods can give very different widths, the constant is a `Ramp`, and the
default averages both along it. The studies are the tables of docs/calibration.md.
"""

from typing import Any, NamedTuple

import numpy as np


class Ramp(NamedTuple):
    """A weight that moves in a straight line from 0 at ``start`` to 1 at ``end``."""

    start: float
    end: float

    def weight(self, value: Any) -> Any:
        """Return the weight at a value, or at each of an array."""
        return np.clip((value - self.start) / (self.end - self.start), 0.0, 1.0)


# One series (tables "series" and "further_series")

#: The share of the rows in a batch, which Su and others (2022) recommend.
DEFAULT_BETA = 0.25
#: Smaller shares, in steps of 19%. Under 1/16 they would gain under 4% in width.
SMALLER_BETAS = tuple(2 ** (step / 4) for step in range(-16, -8))
#: A smaller batch lasts this many autocorrelation times, which keeps its bias to 2%.
TIMES_IN_A_BATCH = 25
#: It holds this many rows, so that a slow component has room to show.
ROWS_IN_A_BATCH = 500
#: It holds this many times the rows that determine the statistic.
SHORTEST_SAMPLES_IN_A_BATCH = 50
#: The weight with which Geyer's window goes on past a pair of lags, by the z score of
#: their sum. One of 60 rows moves that score by about a fifth.
POSITIVE_PAIR = Ramp(-0.25, 0.25)

#: The orders d of the fractional noise that stands for long memory. Less cannot be told
#: from white noise in a few hundred rows, nor more from a slow autoregression under it.
FRACTIONAL_ORDERS = (0.2, 0.3)
#: Its probability before the data (table "real_data"),
LONG_MEMORY_PRIOR = 0.2
#: which fades for a series too short to show it.
BLOCKS_FOR_MEMORY = Ramp(16, 64)
#: While the data do not favour it, it widens an interval by this factor at most.
MOST_WIDENING_IN_DOUBT = 1.08
#: The weight of the whole widening, by its probability. From the start it is a warning.
LONG_MEMORY = Ramp(0.55, 1)

#: The standard errors by which Hill's tail index is under 2, for a note and a warning.
#: Skewed data with a variance, such as costs, often reach the first in 200 rows.
HEAVY_TAIL_NOTE = 2
HEAVY_TAIL_WARNING = 3

# Thin evidence (tables "thin" and "further_thin")

#: Fewer events cannot show that they vary less than independent ones. This is the
#: usual rule for the normal approximation to the binomial.
FEW_EVENTS = 10
#: The weight of the events' own likelihood, by their effective number. From 30, the
#: normal interval for a Poisson mean covers over 0.93 at a nominal 0.95.
THIN_EVENTS = Ramp(3 * FEW_EVENTS, FEW_EVENTS)
#: The weight with which amounts count as events, by the share of rows that are not 0.
#: At a quarter, the Poisson's error is within 15% of the binomial's.
SPARSE_OUTCOME = Ramp(0.5, 0.25)
#: In a series, the weight of the jackknife over rows, by the effective number that bear
#: on a coefficient. Under 10, a quarter of the series holds two or three of them.
FEW_ROWS = Ramp(20, 10)
#: Up to three rows cannot show their own spread, so it fades as they hold all of it,
SHARE_OF_THREE_ROWS = Ramp(0.95, 0.9)
#: and it counts only as far as its interval is the wider.
WIDER_JACKKNIFE = Ramp(1, 1.25)
#: Past this share of the way to the end of the rows, a quantile's limit approaches that
#: end on a log scale, as the share of rows in so thin a tail is skewed.
LINEAR_PART_OF_A_TAIL = 0.5
#: Shocks that clusters share earn a warning if their F test has a p-value under this,
COMMON_SHOCK_P_VALUE = 0.001
#: and they add this share to a variance, which takes 95% coverage down to 92%.
COMMON_SHOCK_SHARE = 0.25

# A regression in time (tables "designs" and "further_designs")

#: The weight of HAC errors, by a batch's variance over a stationary design's. At 2,
#: midway in ratio, refitting batches widens an interval by 40%.
DESIGN_INFLATION = Ramp(1.6, 2.5)
#: The weight of a quantile regression's fitted spread, by its z score.
LINEAR_SCALE = Ramp(2, 3)
#: The weight of a quantile regression's kernel density in some direction, by the
#: standard errors that it lies under the common one, less the root of the directions.
LOW_DENSITY = Ramp(0, 1)
#: A coefficient's batches hold at least this share of the rows, which leaves over 40
#: degrees of freedom and so widens an interval by 3%,
SHORTEST_BATCH_SHARE = 1 / 32
#: and this many rows.
SHORTEST_BATCH_ROWS = 4
#: They are long enough to miss only this share of the variance of the scores' sum,
MOST_BATCH_BIAS = 0.08
#: on average over its working models but for this share of the slowest,
TRIMMED_MODELS = 0.2
#: and to leave the residuals' working models only this share to make up.
MOST_MODELLED_BIAS = 0.2
#: The weight of the longest batches, by the share of a coefficient's weights that is
#: slower than those. A step or a trend has over 0.8, and white noise 8 / n.
SLOW_WEIGHTS = Ramp(0.3, 0.6)
#: The weight of HAC errors against refitted batches, by their share of the longest.
SHORTER_BATCHES = Ramp(0.7, 0.35)
#: The bias of a regression on lags is four times as large in a batch (Kendall 1954).
#: HAC errors allow for it. Their weight grows with the sum r of the lags' coefficients,
LAG_PERSISTENCE = Ramp(0.6, 0.7)
#: and as n (1 - r) falls.
LAG_SERIES_LENGTH = Ramp(150, 100)
#: HAC errors replace the working model's as their degrees of freedom grow,
HAC_DF = Ramp(2.0, 2.5)
#: and as they see more of the variance that independent errors would give.
HAC_VARIANCE_SEEN = Ramp(0.05, 0.1)
#: Quarters, working days, weekdays, months, hours and weeks.
SEASONAL_PERIODS = (4, 5, 7, 12, 24, 52)
#: The weight of seasonal working models, by the z score of a seasonal autocorrelation.
DRIFTING_SEASON = Ramp(2.0, 3.0)
#: A fixed season earns a warning if it makes this share of the variance,
FIXED_SEASON_SHARE = 0.25
#: and its F test has a p-value under this.
FIXED_SEASON_P_VALUE = 1e-5

#: Days and weeks in a year, whose cycle is looked for as two harmonics.
YEARLY_PERIODS = (365.25, 52.18)
#: An omitted season earns a warning if its F tests, in the residuals and in a
#: coefficient's weights, both have p-values under this,
SHARED_SEASON_P_VALUE = 0.01
#: or for a yearly wave or a trend, which any slow weights share, under this,
SLOW_TERMS_P_VALUE = 0.001
#: and it moves an estimate by so many standard errors. That bias takes 95% to 92%.
OMITTED_SEASON_BIAS = 0.5

# Replications and panels (tables "panels" and "further_panels")

#: With this many units, Student's t is as narrow as batches of a quarter of a series.
ENOUGH_UNITS = 8
#: The weight of deleting whole series, by their effective number (Kish 1965).
ENOUGH_SERIES = Ramp(ENOUGH_UNITS - 1, ENOUGH_UNITS - 0.5)
#: Its weight among fewer series, by the normal score of the F test that they differ:
#: from p = 0.3, above which Bozivich, Bancroft and Hartley (1956) pool, to p = 0.05.
SERIES_DIFFER = Ramp(0.5, 1.645)
#: The weight of shocks that a panel's series share, by its effective number of
#: periods. Three periods would leave two degrees of freedom, and double the width.
ENOUGH_PERIODS = Ramp(3, 4)
#: The weight of batches of periods, against a batch for each, by that number.
MANY_PERIODS = Ramp(12, 13)
#: Batches double, up to this many, once each would last `TIMES_IN_A_BATCH`.
MOST_BATCHES = 32
#: The weight of the doubled number, by each batch's length over that one.
LONG_BATCHES = Ramp(1, 1.5)
#: Groups are compared time by time if this share of their times occur in another.
SHARED_TIMES = 0.25

# Clusters and independent rows (tables "clusters" and "further_clusters")

#: The weight of a coefficient's measured skewness, by its degrees of freedom.
DF_FOR_SKEWNESS = Ramp(20, 25)
#: The weight of Wald's joint test against Bonferroni's rule, by the fewest degrees of
#: freedom. Cameron and Miller (2015) put the end of "few" at 20 to 50 clusters.
DF_FOR_WALD = Ramp(20, 30)
#: Among few, Wald's test keeps this share of the level, which the other leaves unused.
LEVEL_FOR_WALD = 0.25
#: BCa is sound from here, where Student's t is within about 1% of the normal,
BCA_LEAST_DF = 100
#: and under this skewness, which moves a limit by under a tenth.
BCA_MOST_SKEWNESS = 0.15
#: Resamples of fewer units are so often all but constant that studentizing runs wild.
LEAST_UNITS_TO_STUDENTIZE = 6
#: Fixed effects that cross the units and pass this share of the rows shrink resamples
#: by over 1%, so BCa is not used.
MOST_EFFECTS_FOR_BCA = 0.02
#: So do strata that pass this share of the units, and no resample is then used.
MOST_STRATA_TO_RESAMPLE = 0.02
#: Up to this many clusters the wild bootstrap is restricted (MacKinnon and Webb 2017).
MOST_CLUSTERS_TO_RESTRICT = 1_000
#: Fixed effects are treated exactly as dummies up to this many levels,
MOST_DUMMIES = 200
#: and this many entries. Past either, that would take longer than the fit.
MOST_DUMMY_ENTRIES = 1_000_000

# A cutoff (tables "cutoffs" and "further_cutoffs")

#: The weight of time, by the share of rows that lie one step after another. Two rows
#: for each value give a half, random scores less, and trading days four fifths.
EVEN_STEPS = Ramp(0.5, 0.75)
#: Years that many rows share may be a cohort's, or a time's. The weight of time grows
#: with the normal score of the F test that a year's rows share a shock, from p = 0.05
#: to p = 0.001.
SHARED_SHOCKS = Ramp(1.645, 3.09)
#: The weight of a quartic against a quadratic in the bound on curvature, by a side's
#: running values. Armstrong and Kolesar (2020) take a quartic; it needs 8 a term.
VALUES_FOR_A_QUARTIC = Ramp(25, 40)
#: In time, the weight of clustered errors by their variance over the serial models'.
CLUSTERED_OVER_SERIAL = Ramp(0.5, 1)
#: The weight of the jackknife against CR1 grows with the share of the running
#: variable's variance, within sides, that lies between clusters. Those
#: of m rows that ignore the running variable have about 1 / m, and two bins a side 3/4.
ALIGNED_CLUSTERS = Ramp(0.4, 0.7)
#: It falls with the jackknife's degrees of freedom. From 100, Student's t is within
#: about 1% of the normal.
DF_FOR_CR1 = Ramp(100, 50)
#: Under this many, CR1 earns a warning (table "running_clusters").
LEAST_DF_FOR_CR1 = 20
#: A side of a chosen window has this many clusters to estimate its variance from.
LEAST_CLUSTERS_A_SIDE = 10

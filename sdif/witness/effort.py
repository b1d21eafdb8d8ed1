"""Every tuning value of the search, with its reason. Sizes are relative unless a comment says otherwise.

`python -m benchmarks search` shows what each style of start and each repair contributes.
"""

from enum import Enum, auto
from typing import NamedTuple

CAUTION = 0.1  # The damping of a first step.
STRIDE = 1.0  # Of an approach, in the logarithm. With twice that, the path is lost at the switches of a digester.


class Style(NamedTuple):
    """One way to start: `scale` is the size of a variable with no guess, `jitter` how far others stray from theirs.

    `direct` and `pliable` choose the formulation (see `simplify.py`). With `signed`, variables start with either sign
    and may cross zero at once. With `eased`, smoothed switches are sharpened by degrees. `caution` damps the first
    steps. With `kinetic`, the rates are written out (see `rates.py`) and the solution is approached by steps of a
    `stride`.
    """

    scale: float
    jitter: float
    direct: bool = False
    pliable: bool = True
    signed: bool = False
    eased: bool = False
    caution: float = CAUTION
    kinetic: bool = False
    stride: float = STRIDE


class Repair(Enum):
    """What to do about the rows that a descent left open. A stand-in that is being flattened is turned instead."""

    RELEASE_FRACTIONS = auto()  # Let their unknowns cross zero, except those that look like flows.
    RELEASE_ALL = auto()
    REDRAW = auto()  # Start afresh around them, and keep what has been achieved elsewhere.


class Effort(NamedTuple):
    """How hard the search tries, and its tolerances."""

    # Starts. Written from first principles, a model is often of order one, or has temperatures of about 300.
    unguided: tuple[Style, ...] = (
        Style(1, 0.05, pliable=False),
        Style(300, 0.01, caution=10),
        Style(300, 0.01, direct=True, eased=True, caution=10),
        Style(0.02, 0.02),
        Style(3, 0.5, signed=True),  # The only one that reaches a model whose solutions are all negative.
    )
    # With guesses for most variables, the sharp terms of a flowsheet are best followed as they are written.
    guided: tuple[Style, ...] = (
        Style(300, 0.01, direct=True, eased=True),
        Style(300, 0.03, eased=True, caution=10),
        Style(3, 0.5, signed=True),
    )
    # These come first where at least `kinetic_share` of the variables are rates guessed at zero, as in a model of
    # sludge. Other flowsheets have a few duties guessed so, and are solved less often this way: it comes last there.
    kinetic: tuple[Style, ...] = (
        Style(300, 0.01, direct=True, eased=True, kinetic=True),
        Style(300, 0.03, direct=True, eased=True, kinetic=True, stride=STRIDE / 2),
    )
    kinetic_share: float = 0.1
    # From a solution: far enough to part what is equal by accident, near enough to stay in the regime.
    warm: tuple[Style, ...] = (Style(1, 1e-4, direct=True), Style(1, 1e-8, direct=True), Style(300, 1e-6))
    as_given: Style = Style(300, 0, direct=True)
    repairs: tuple[Repair, ...] = (Repair.RELEASE_FRACTIONS, Repair.RELEASE_ALL, Repair.REDRAW, Repair.RELEASE_ALL)
    starts: int = 28
    guided_share: float = 0.5
    spread: float = 0.35  # Of the logarithm of a value with no guess.
    middle: tuple[float, float] = (0.3, 0.7)  # Where between two bounds a start lies.
    wide_bounds: float = 1e3  # Bounds this many times the start apart say nothing of its size.
    angle: float = 0.2  # Radians: power grids run at small angles.
    unguided_exponent: float = 30  # A start past this is an accident of the scale, and is replaced by a small one.
    largest_exponent: float = 650  # exp overflows at 709.
    huge: float = 1e300
    completing_rounds: int = 8  # Auxiliaries nest about this deep at most.
    settling_steps: int = 15
    least_stretch: float = 0.02  # A stand-in that ignores an argument would solve h(T1) = h(T2) for any T2.
    sharpness: tuple[float, ...] = (0, 0.5, 0.8, 0.95, 0.99)

    # What counts as a solution that the user gave: one typed to four digits, or one within a solver's tolerance.
    guess_misfit: float = 1e-3
    operating_share: float = 0.9
    corner: float = 1e-6  # Nearer than this to the corner of a switch, it does not choose a side.
    solvers_residual: float = 1e-7  # Absolute.
    solvers_hair: float = 1e-6  # Ipopt relaxes bounds by 1e-8; others by more.
    seconds_as_given: float = 3  # For making the guesses a witness, even if the time limit has passed.
    pinned: float = 1e-8  # A solution that its bounds pin down is found this far outside them, at most.

    # The approach.
    longest_approach: float = 150  # The sum of its strides.
    approached: float = 1e-3
    approaching_damping: float = 1e-8
    pull: float = 0.3  # The share of the way back to the start that one step goes,
    full_pull: float = 0.1  # while the worst residual is above this.
    least_rate: float = 1e-12  # In place of the size of a rate that is guessed at zero.

    # The descent.
    steps: int = 80
    closed: float = 1e-11
    nearly: float = 1e-6  # From here, polishing takes over.
    creeping_steps: int = 4
    longest_step: float = 2.0  # In the logarithm.
    exponent_step: float = 3.0
    angle_step: float = 0.5
    patience: int = 15  # Steps in which the misfit must fall to `progress` of what it was.
    progress: float = 0.7
    tries: int = 10  # Of one step, each with more damping.
    bolder: float = 0.2
    warier: float = 5.0
    least_caution: float = 1e-6
    towards_bound: float = 0.9  # The share of the way to a bound that one step may go.
    at_bound: float = 0.1  # The share of its size that an unknown at a bound keeps, so that it can leave again.
    bound_rounds: int = 2
    flat_row: float = 0.1  # A row with a shorter gradient than this is not scaled up further while it is far off.
    contraction: float = 0.45  # An uphill step counts as good if the next correction is this much shorter,
    uphill: float = 1e3  # and the squared residuals grow by less than this.
    harm: float = 1.5  # A row is harmed if a step leaves it this much worse than the worst was.
    shortening: float = 0.4
    shortenings: int = 4
    stuck: float = 0.2  # Rows within this share of the worst are those at fault.
    released: float = 0.1  # The share of its first size that an unknown keeps while it crosses zero.
    least_floor: float = 1e-3

    # Leaving degenerate branches.
    away: float = 0.02  # How far a zero is held from zero.
    apart: tuple[float, float] = (0.3, 2.5)  # The logarithm of a held ratio: the roots of a cubic differ by much.
    equal: float = 1e-9
    identical: float = 1e-15  # After polishing: a nearly pure stream has many fractions of nearly 1.
    unequal: float = 1e-3
    same_share: float = 1e-6  # Of a motion, which is solved for among dependent rows.
    guessed_apart: float = 0.05  # Guesses of one value may differ by their rounding, or by the leak of a smoothing.
    tiny: int = 30  # Equations: below this, even equal values that nothing casts doubt on are tested.
    holding_steps: int = 30
    region_rows: int = 100  # In a large model, a zero is first moved among this many equations: a dozen units,
    region_rings: int = 30  # at most this many links away.
    region_steps: int = 18  # Most take under ten. One that creeps is better tried afresh:
    region_trials: int = 8  # the zeros of two exchangers on one pair of streams move in about every other trial.
    region_zeros: int = 10  # Moved together.
    holding_work: int = 400_000  # In rows times steps: a few seconds.
    rows_in_a_step: int = 500  # What a step costs besides its rows.
    parting_rounds: int = 4  # At how many solutions the same equal values are tested, if they look like a trivial root.
    parting_caution: float = 10
    dependent: float = 1e-4  # A row's share in a combination that vanishes.

    # Polishing.
    first_bits: int = 384
    most_bits: int = 6144
    bits_for_spread: float = 3.5  # A small term must survive in the 30 % of the bits that count as nonzero.
    # With more rows, a further step in doubles costs less than the precise ones that it spares, unless the misfit is
    # down to the last digits already.
    rows_for_last_step: int = 2000
    last_digit: float = 5e-15
    calls_for_planes: int = 200  # With fewer calls of stand-ins, flattening them saves no time.
    factorisations: int = 4
    gain: float = 64  # A step that gains less than this calls for a new factorisation.
    astray: float = 1e-5
    trace_leverage: float = 1e-3  # A trace may change by this share of its rows,
    trace_growth: float = 1e9  # but by no more than this many times its own size.
    vanished: float = 1e-13
    constants_nudge: float = 1e-13
    deflations: int = 3  # One after the other, as for a root of higher order.

    # Regimes.
    every_combination: int = 4  # Up to this many switches.
    single_switches: int = 12
    visits: int = 16  # The witnesses that crossings may add. Each costs an elimination in every analysis.
    joint_visits: int = 12  # The crossings that may follow, each with several switches turned together.
    screened_combinations: int = 256  # A class that takes five switches on given sides is then all but surely seen.
    screened_rows: int = 100_000  # In all, of the matchings that choose those crossings: about a second.
    slopes_for_a_matching: int = 20  # So many evaluations of the slopes take as long as one matching.
    crossing_steps: int = 40  # A phase may have to shrink to a trace of 1e-6 on the way.
    past_corner: float = 0.03  # A share of the distance from the corner before. It is less if any unknown
    followed_past_corner: float = 0.1  # would have to follow by more than this share of its size.
    near_corner: float = 5e-4  # The leak of a smoothing can keep a phase in being a few tenths of a kelvin past it.
    curved_give: float = 0.01  # From 0.001 to 0.03 serves for streams with a hundred-thousandth of an impurity.
    stiff_steps: int = 12  # A phase that vanishes loses nine tenths in each.
    links_to_a_switch: int = 8  # From a phase, through its fractions and their pressures to the temperatures.
    crossing_rounds: int = 4  # Each turns the switches that must follow, as down a line of units.
    crossing_damping: float = 1e-20  # Only for rows that are dependent.
    thorough_witnesses: int = 4
    starts_for_a_regime: int = 4

    def steps_for(self, height: int) -> int:
        """The steps of one search. A step takes about as long as 2,000 rows, plus one for each row."""
        return max(250, 12_000_000 // (height + 2000))

    def parting_steps_for(self, height: int) -> int:
        """The steps of one search that may go into partings that fail."""
        return 4000 if height < self.tiny else 200_000 // (height + 500) + 50

    def touring_steps_for(self, height: int) -> int:
        """The steps that a flowsheet may spend on the other sides of its switches. Most of those have no solution."""
        return 400_000 // (height + 500) + 50

    def crossing_cost_for(self, height: int) -> int:
        """What a step of a crossing counts as. At these sizes it takes the careful factorisation, and that is slow."""
        return 3 if 500 < height < 2000 else 1

    def has_regions(self, height: int) -> bool:
        """In a smaller model, a step in a region costs nearly as much as one in the whole."""
        return height > 2000

    def rivals_for(self, height: int) -> int:
        """How many solutions to find before the least special one is taken."""
        return 6 if height < 500 else 2 if height < 5000 else 1

    def is_small(self, height: int) -> bool:
        """Whether the model is of a size that people type, for which any test is cheap."""
        return height < 150

    def partings_for(self, height: int, curved: bool) -> int:
        """How often to try to part equal values. Trivial roots need terms that are curved in those variables."""
        if self.is_small(height):
            return (16 if height < self.tiny else 8) if curved else 2
        return (8 if height < 2000 else 2) if curved else 0


EFFORT = Effort()

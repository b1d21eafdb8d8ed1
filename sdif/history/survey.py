"""The steps of `monitor` in order: screen, fit the rows, and then learn the noise and find the events in turn."""

from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit
from sdif.history.checks import Checks
from sdif.history.events import Shift, ShiftSearch, sizes_of, threshold_for
from sdif.history.noise import Noise, Spread, learnt, spread_of, usual_biases
from sdif.history.rows import History
from sdif.history.screening import Spell, jumps, spikes, stuck
from sdif.history.upsets import may_be_upset, presumed, upset_rows
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

LEAST_ROWS = 50  # With fewer that test something, no noise is learnt, and the stated sigmas are used.
_ROUNDS = 3
_AT_FIRST = (
    1.5  # Times the threshold. The first noise is learnt without its slow part, lest a long fault pass for that.
)
_AT_REST = 0.5  # A line whose other meters show less than this share of its usual flow is taken to be shut.
_BORNE_OUT = 0.5  # A spike is the plant's own if the other sensors show this share of it.


class Screened(NamedTuple):
    """`y` is without the `spells`. The `checks` are for those readings."""

    spells: list[Spell]
    jumps: Array
    y: Array
    checks: Checks


class Baseline(NamedTuple):
    """What sound readings teach: the `noise`, the `spread` of the scores, and the `biases` that are always there."""

    noise: Noise
    spread: Spread
    biases: Array


class Survey(NamedTuple):
    """`upset` masks rows, and `checked` the directions that the balances can test."""

    spells: list[Spell]
    shifts: list[Shift]
    upset: Array
    noise: Noise
    checked: Array
    tested_rows: int
    threshold: float


def screened(history: History) -> Screened:
    """What needs no model is found first. The model then clears a line that is shut, and a spike that is real."""
    progress("screening the readings")
    own = history.without([Spell("", k, 0, len(history.y)) for k in history.carried])
    spells = list(stuck(own, history.sigma))
    y = np.where(np.isnan(own), np.nan, history.without(spells))
    jumping = jumps(y)
    spells += [spike for spike in spikes(y, history.sigma) if not presumed(jumping)[spike.first]]
    y = history.without(spells)
    fit = history.fitted(y, history.sigma)
    # In each row, how many sensors read zero that do not always, or have a spike.
    together = (history.y == 0).sum(axis=1)
    together += np.bincount([s.first for s in spells if s.kind == "spike"], minlength=len(y)) - together.min()
    kept = [spell for spell in spells if not _is_real(spell, history, fit, together)]
    return Screened(kept, jumping, y, history.checks(y, fit))


def _is_real(spell: Spell, history: History, fit: Fit, together: Array) -> bool:
    rows, readings = slice(spell.first, spell.last + 1), history.y[:, spell.column]
    others, sigma = (array[rows, history.columns[spell.column]] for array in (fit.value, fit.sigma))
    if spell.kind == "frozen":
        return False
    if np.isnan(others).all():  # With nothing to go by, meters that stop or leap together show that their plant has.
        return bool(np.median(together[rows]) > 1)
    if spell.size is not None:
        return bool(abs(others[0] - readings[spell.first]) + 2 * sigma[0] < _BORNE_OUT * abs(spell.size))
    return bool(np.nanmedian(abs(others)) < _AT_REST * np.nanmedian(abs(readings[readings != 0])))


def _joined(history: History, checks: Checks) -> Checks:
    """A lasting bias of x is one of `previous(x)` too."""
    if not history.carried:
        return checks
    matrices = checks.matrices.copy()
    for earlier, later in history.carried.items():
        matrices[:, :, later] += matrices[:, :, earlier]
        matrices[:, :, later] *= abs(matrices[:, :, later]) > 1e-9 * abs(matrices[:, :, earlier])
        matrices[:, :, earlier] = 0
    return checks._replace(matrices=matrices)


def baseline_of(history: History) -> Baseline | None:
    """From readings of sound operation. None if too few of their rows test anything."""
    found = screened(history)
    checks = found.checks.without(presumed(found.jumps))
    if (rows := int((checks.redundancy > 0).sum())) < LEAST_ROWS:
        return None
    scale = np.ones(checks.sensors)
    for _ in range(2):
        biases = usual_biases(checks, scale)
        centred = checks.less(np.tile(biases, (len(checks.frame), 1)))
        scale = (noise := learnt(centred, scale)).scale
    spread = spread_of(*centred.whitened(noise.lasting).scores(), by_first_lag=False)
    return Baseline(noise, spread._replace(sound=rows), biases)


def surveyed(history: History, baseline: Baseline | None, alpha: float) -> Survey:
    """`alpha` is the chance that a sound history has an event."""
    spells, jumping, _, every = screened(history)
    (length, n), width = history.y.shape, len(history.directions)
    every = every.less(np.tile(baseline.biases, (length, 1))) if baseline else every
    checked = _joined(history, every).matrices[np.unique(every.frame)].any(axis=(0, 1))
    threshold, tested = threshold_for(length, int(checked.sum()), alpha), int((every.redundancy > 0).sum())
    noise = baseline.noise if baseline else Noise(np.ones(n), np.zeros(n), np.zeros(n, bool))
    spread = baseline.spread if baseline else Spread(np.ones(width), np.ones(width))
    shifts, aside, sound = list[Shift](), presumed(jumping), every.levelled()
    for number in range(_ROUNDS if tested else 0):
        if tested >= LEAST_ROWS:
            progress("learning the noise")
            noise = baseline.noise if baseline else learnt(sound.without(aside), noise.scale)
            scores = sound.without(aside).whitened(noise.lasting).scores()
            spread = spread_of(*scores, by_first_lag=number < _ROUNDS - 1)
            spread = baseline.spread.at_least(spread) if baseline else spread
        if number:
            aside = upset_rows(jumping, sound, noise.scale)
        whitened = every.without(aside).whitened(noise.lasting)
        if history.carried:
            whitened = whitened._replace(matrices=_joined(history, every._replace(matrices=whitened.matrices)).matrices)
        shifts = ShiftSearch(whitened, spread, threshold * (1 if number else _AT_FIRST), history.signs).found()
        lasting = [shift for shift in shifts if number or not may_be_upset(jumping, shift.first, shift.last)]
        sound = _joined(history, every).less(sizes_of(lasting, length, width))._replace(matrices=every.matrices)
    upset = aside if tested else np.zeros(length, bool)
    spells = [spell for spell in spells if spell.kind != "spike" or not upset[spell.first]]
    return Survey(spells, shifts, upset, noise, checked, tested, threshold)

"""Chooses how fast old days fade and how much segments borrow, by forecasting held-out days.

Each of the latest days is forecast from the days before it, on a coarse grid. A forecast CDF F is scored on
an auction at the price x by the continuous ranked probability score,

    CRPS = the integral over p of (F(p) - [x <= p])^2,

whose expectation is least for the true distribution (Gneiting and Raftery, "Strictly Proper Scoring Rules,
Prediction, and Estimation", 2007). The half-life is chosen first, and then each split in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape.borrowing import Step, leaning, splits
from repbid.forecast.landscape.censoring import normalized
from repbid.forecast.landscape.folds import Folds
from repbid.forecast.landscape.rough import Rough
from repbid.forecast.landscape.sample import Sample
from repbid.settings.models import LandscapeSettings

#: In logged rows. The top one bounds what a dense segment can borrow.
STRENGTHS = 2.0 ** np.arange(-1, 9)
LEANS = (0.0, 0.5, 1.0)
SHORTEST_HALF_LIFE = 0.4
#: An error of this size in the CDF of all traffic does not matter.
HARMLESS_GAP = 0.005
#: Prices have moved if the latest day's error is this many times that of the days before.
SURPRISE = 3
#: With fewer held-out rows than this the scores are noise, and each split borrows ``USUAL_STRENGTH``.
FEWEST_ROWS, USUAL_STRENGTH = 30, 4.0
#: The share of the score that goes to the prior alone, as segments with no prices of their own see it.
NEWCOMERS = 0.01


@dataclass(frozen=True)
class Choice:
    """The parameters that forecast the held-out days best."""

    half_life: float
    steps: tuple[Step, ...]


def choose(sample: Sample, rough: Rough, codes: Sequence[Ints], settings: LandscapeSettings) -> Choice:
    """Choose the half-life and the borrowing, unless the settings fix them."""
    prices = rough.grid.prices
    half_life = settings.half_life_days or float(settings.lookback_days)
    fixed = settings.borrowed_auctions
    strengths = STRENGTHS * sample.row_weight if fixed is None else np.array([fixed])
    usual = USUAL_STRENGTH * sample.row_weight if fixed is None else fixed
    untuned = Choice(half_life, tuple(Step(attribute, usual) for attribute in range(len(codes))))
    if len(prices) < 2:
        return untuned

    folds = Folds.of(sample, rough)
    if folds.test.sum() < FEWEST_ROWS * sample.row_weight:
        return untuned
    scorer = _Scorer(np.append(np.diff(prices), 0), strengths)
    if len(folds.ages) > 1 and settings.half_life_days is None:
        half_life = _choose_half_life(folds, half_life, scorer)
    scored_codes = [np.unique(code[folds.segments], return_inverse=True)[1] for code in codes]
    return Choice(half_life, _choose_steps(folds.train(half_life), folds.test, scored_codes, scorer))


@dataclass(frozen=True)
class _Scorer:
    """The CRPS of own counts plus ``strength`` auctions from a prior, for all strengths at once."""

    widths: Floats
    strengths: Floats

    @cached_property
    def _running(self) -> Floats:
        """Multiplying by this is a cumulative sum, and quicker on so few bins."""
        return np.triu(np.ones((len(self.widths),) * 2))

    def losses(self, train: Floats, test: Floats, prior: Floats) -> Floats:
        """The CRPS for each strength. The arguments are (folds, groups, bins)."""
        own, held, base = train @ self._running, test @ self._running, prior @ self._running
        size, held_size = own[..., -1:], held[..., -1:]
        # The forecast is base + trust * shift, so the loss is a parabola in trust.
        shift = own / np.where(size > 0, size, 1) - base
        miss = held_size * base - held
        constant = (((miss - held) * base + held) @ self.widths).sum()
        linear = 2 * ((miss * shift) @ self.widths).ravel()
        square = (held_size[..., 0] * ((shift * shift) @ self.widths)).ravel()
        trust = size.ravel() / np.maximum(size.ravel() + self.strengths[:, None], 1e-300)
        return (1 + NEWCOMERS) * constant + (trust * (linear + trust * square)).sum(1)

    def best(self, train: Floats, test: Floats, prior: Floats) -> tuple[float, float]:
        """The least loss, and the strength that gives it."""
        losses = self.losses(train, test, prior)
        return float(losses.min()), float(self.strengths[losses.argmin()])


def _choose_half_life(folds: Folds, longest: float, scorer: _Scorer) -> float:
    """The longest half-life that is about as good as any, for single segments and for all traffic.

    Noise in sparse segments favours a long memory even after all prices have moved. A contract spans
    many segments, where that noise cancels and the move does not, so all traffic gets a score of its own.
    """
    half_lives = longest / 2.0 ** np.arange(max(1, int(np.log2(longest / SHORTEST_HALF_LIFE)) + 1))
    test, noise = folds.test, folds.row_weight * folds.noise
    volume, segment_loss, overall_misses = test.sum(2, keepdims=True), [], []
    for half_life in half_lives:
        train = folds.train(half_life)
        segment_loss.append(scorer.best(train, test, normalized(train.sum(1, keepdims=True)))[0])
        size = train.sum(2, keepdims=True)
        known = (test * (size > 0)).sum(1)
        expected = (train * (volume / np.where(size > 0, size, 1))).sum(1)
        gap = np.cumsum(normalized(expected) - normalized(known), 1)
        overall_misses.append((gap**2 * known).sum(1))
    overall_loss = np.sum(overall_misses, 1) / test.sum()
    slack = HARMLESS_GAP**2 + len(test) * noise / test.sum() / 12  # The second term is sampling error.
    for_segments = np.argmax(np.array(segment_loss) <= min(segment_loss) + 1e-3 * abs(min(segment_loss)))
    for_overall = np.argmax(overall_loss <= overall_loss.min() + slack)
    chosen = max(for_segments, for_overall)

    # No held-out day can say whether a move on the latest day will last, so that day counts about half.
    latest, *earlier = overall_misses[chosen] / test.sum((1, 2))
    if earlier and latest > SURPRISE**2 * max(*earlier, HARMLESS_GAP**2 + noise / test[0].sum() / 6):
        return min(float(half_lives[chosen]), 1.0)
    return float(half_lives[chosen])


def _choose_steps(train: Floats, test: Floats, codes: Sequence[Ints], scorer: _Scorer) -> tuple[Step, ...]:
    """Split by the most telling attribute first, and give each split its best strength and lean."""
    pooled = normalized(train.sum(1, keepdims=True))
    by_value = [(_add_up(train, code), _add_up(test, code)) for code in codes]
    alone = [scorer.best(own, held, pooled)[0] for own, held in by_value]
    order = sorted(range(len(codes)), key=alone.__getitem__)

    steps: list[Step] = []
    landscapes = pooled
    for attribute, split in zip(order, splits([codes[attribute] for attribute in order]), strict=True):
        own, held = _add_up(train, split.group), _add_up(test, split.group)
        priors, value_strength = [landscapes[:, split.parent]], 0.0
        if steps:
            expected = normalized(_add_up(priors[0] * (own.sum(2, keepdims=True) + 1e-100), split.value))
            value_strength = scorer.best(*by_value[attribute], expected)[1]
            tilt = leaning(_shrunk(by_value[attribute][0], expected, value_strength), expected)
            priors += [normalized(priors[0] * (tilt**lean)[:, split.value]) for lean in LEANS[1:]]
        scores = [scorer.best(own, held, prior) for prior in priors]
        best = scores.index(min(scores))
        steps.append(Step(attribute, scores[best][1], LEANS[best], value_strength))
        landscapes = _shrunk(own, priors[best], scores[best][1])
    return tuple(steps)


def _shrunk(own: Floats, prior: Floats, strength: float) -> Floats:
    return normalized(own + max(strength, 1e-12) * prior)


def _add_up(histograms: Floats, group: Ints) -> Floats:
    """Sum (folds, segments, bins) over the segments of each group."""
    order = np.argsort(group, kind="stable")
    return np.add.reduceat(histograms[:, order], np.flatnonzero(np.diff(group[order], prepend=-1)), 1)

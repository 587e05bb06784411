"""Chooses how fast old days fade and how much segments borrow, by forecasting held-out days.

Each of the latest days is forecast from the days before it, on a coarse grid, and scored by the
continuous ranked probability score (CRPS).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.landscape.borrowing import Step, leaning, splits
from repbid.landscape.censoring import complete, estimate, normalized
from repbid.landscape.counts import Counts
from repbid.landscape.sample import Sample
from repbid.settings.models import LandscapeSettings

HELD_OUT_DAYS = 4
#: In logged rows. The top one bounds what a dense segment can borrow.
STRENGTHS = 2.0 ** np.arange(-1, 9)
LEANS = (0.0, 0.5, 1.0)
SHORTEST_HALF_LIFE = 0.4
#: An error of this size in the market's CDF does not matter.
HARMLESS_GAP = 0.005
#: The market has moved if the latest day's error is this many times that of the days before.
SURPRISE = 3
#: With fewer held-out rows than this the scores are noise, and each split borrows ``USUAL_STRENGTH``.
FEWEST_ROWS, USUAL_STRENGTH = 30, 4.0
#: The most segment-days that are scored.
MOST_HISTOGRAMS = 60_000
#: In logged rows: what a day borrows while its bounds are filled in for scoring.
FILLING_STRENGTH = 10


@dataclass(frozen=True)
class Choice:
    """What the held-out days chose."""

    half_life: float
    steps: tuple[Step, ...]


def recency(age: Floats | Ints, half_life: float) -> Floats:
    """A day's weight. The floor keeps a segment that was seen only long ago."""
    return np.maximum(0.5 ** (age / half_life), 1e-3)


def choose(
    sample: Sample,
    counts: Counts,
    prices: Floats,
    pooled: Floats,
    codes: Sequence[Ints],
    settings: LandscapeSettings,
) -> Choice:
    """Choose what the settings leave open.

    ``counts`` has a row for each age and segment. It and ``pooled`` are on the coarse grid ``prices``.
    """
    half_life = settings.half_life_days or float(settings.lookback_days)
    fixed = settings.borrowed_auctions
    strengths = STRENGTHS * sample.unit if fixed is None else np.array([fixed])
    usual = USUAL_STRENGTH * sample.unit if fixed is None else fixed
    untuned = Choice(half_life, tuple(Step(attribute, usual) for attribute in range(len(codes))))
    if len(prices) < 2:
        return untuned

    ages, segments, daily = _daily_histograms(sample, counts, pooled)
    if len(ages) == 1:
        train, test = _thinned(daily, sample.unit)
    else:
        test = daily[: min(HELD_OUT_DAYS, len(ages) - 1)]
    if test.sum() < FEWEST_ROWS * sample.unit:
        return untuned
    scorer = _Scorer(np.append(np.diff(prices), 0), strengths)
    if len(ages) > 1:
        if settings.half_life_days is None:
            half_life = _choose_half_life(ages, daily, test, half_life, scorer, sample.unit)
        train = _days_before(ages, daily, len(test), half_life)
    scored_codes = [np.unique(code[segments], return_inverse=True)[1] for code in codes]
    return Choice(half_life, _choose_steps(train, test, scored_codes, scorer))


@dataclass(frozen=True)
class _Scorer:
    """The CRPS of own counts plus ``strength`` auctions from a prior, for all strengths at once."""

    widths: Floats
    strengths: Floats

    def losses(self, train: Floats, test: Floats, prior: Floats) -> Floats:
        """The arguments are (folds, groups, bins)."""
        running = np.triu(np.ones((len(self.widths),) * 2))
        own, held, base = train @ running, test @ running, prior @ running
        size, held_size = own[..., -1:], held[..., -1:]
        # The forecast is base + trust * shift, so the loss is a parabola in trust.
        shift = own / np.where(size > 0, size, 1) - base
        miss = held_size * base - held
        constant = (((miss - held) * base + held) @ self.widths).sum()
        linear = 2 * ((miss * shift) @ self.widths).ravel()
        square = (held_size[..., 0] * ((shift * shift) @ self.widths)).ravel()
        trust = size.ravel() / np.maximum(size.ravel() + self.strengths[:, None], 1e-300)
        return constant + (trust * (linear + trust * square)).sum(1)

    def best(self, train: Floats, test: Floats, prior: Floats) -> tuple[float, float]:
        """The least loss, and the strength that gives it."""
        losses = self.losses(train, test, prior)
        return float(losses.min()), float(self.strengths[losses.argmin()])


def _daily_histograms(sample: Sample, counts: Counts, pooled: Floats) -> tuple[Ints, Ints, Floats]:
    """The days' ages, the segments scored, and their (days, segments, bins) auctions, bounds filled in."""
    ages, total = np.flatnonzero(np.bincount(sample.age)), len(sample.unpriced)
    segments, most = np.arange(total), MOST_HISTOGRAMS // len(ages)
    if total > most:
        by_size = np.argsort(-np.bincount(sample.segment, sample.auctions, total), kind="stable")
        spaced = np.linspace(most // 4, total - 1, most - most // 4).astype(np.intp)
        segments = np.sort(np.concatenate([by_size[: most // 4], by_size[spaced]]))
    rows = len(ages) * len(segments)
    row = np.full((ages[-1] + 1, total), -1)
    row[np.ix_(ages, segments)] = np.arange(rows).reshape(len(ages), -1)
    tallies = counts.grouped(row.ravel(), rows).tallies()
    if not sample.censored:
        daily = [tally.exact for _, tally in tallies]
    else:
        strength, segment = FILLING_STRENGTH * sample.unit, np.arange(rows) % len(segments)
        whole = counts.grouped(np.where(row < 0, -1, row % len(segments)).ravel(), len(segments))
        prior = np.vstack([estimate(tally, pooled, strength, tolerance=1e-2) for _, tally in whole.tallies()])
        daily = [
            complete(tally, estimate(tally, prior[segment[block]], strength, tolerance=1e-2))
            for block, tally in tallies
        ]
    return ages, segments, np.vstack(daily).reshape(len(ages), len(segments), -1)


def _thinned(daily: Floats, unit: float) -> tuple[Floats, Floats]:
    """With one day of logs, hold out a quarter of its rows, the same way every time."""
    rows = np.maximum(np.rint(daily / unit), 1).astype(np.int64)
    held = np.random.default_rng(0).binomial(rows, 0.25) / rows
    return daily * (1 - held), daily * held


def _days_before(ages: Ints, daily: Floats, folds: int, half_life: float) -> Floats:
    """For each held-out day, the weighted sum of the days before it."""
    lag = ages - ages[1 : folds + 1, None]
    return np.tensordot(np.where(lag >= 0, recency(np.abs(lag), half_life), 0), daily, 1)


def _choose_half_life(
    ages: Ints, daily: Floats, test: Floats, longest: float, scorer: _Scorer, unit: float
) -> float:
    """The longest half-life that is about as good as any, for single segments and for the whole market.

    Noise in sparse segments favours a long memory even after all prices have moved. A contract spans
    many segments, where that noise cancels and the move does not, so the market gets a score of its own.
    """
    half_lives = longest / 2.0 ** np.arange(max(1, int(np.log2(longest / SHORTEST_HALF_LIFE)) + 1))
    volume, segment_loss, market_misses = test.sum(2, keepdims=True), [], []
    for half_life in half_lives:
        train = _days_before(ages, daily, len(test), half_life)
        segment_loss.append(scorer.best(train, test, normalized(train.sum(1, keepdims=True)))[0])
        size = train.sum(2, keepdims=True)
        known = (test * (size > 0)).sum(1)
        expected = (train * (volume / np.where(size > 0, size, 1))).sum(1)
        gap = np.cumsum(normalized(expected) - normalized(known), 1)
        market_misses.append((gap**2 * known).sum(1))
    market_loss = np.sum(market_misses, 1) / test.sum()
    slack = HARMLESS_GAP**2 + len(test) * unit / test.sum() / 12  # The second term is sampling error.
    for_segments = np.argmax(np.array(segment_loss) <= min(segment_loss) + 1e-3 * abs(min(segment_loss)))
    for_market = np.argmax(market_loss <= market_loss.min() + slack)
    chosen = max(for_segments, for_market)

    # No held-out day can say whether a move on the latest day will last, so that day counts about half.
    latest, *earlier = market_misses[chosen] / test.sum((1, 2))
    if earlier and latest > SURPRISE**2 * max(*earlier, HARMLESS_GAP**2 + unit / test[0].sum() / 6):
        return min(float(half_lives[chosen]), 1.0)
    return float(half_lives[chosen])


def _choose_steps(train: Floats, test: Floats, codes: Sequence[Ints], scorer: _Scorer) -> tuple[Step, ...]:
    """Split by the most telling attribute first, and give each split its best strength and lean."""
    pooled = normalized(train.sum(1, keepdims=True))
    alone, by_value = [], []
    for code in codes:
        own = _add_up(train, code)
        alone.append(scorer.best(own, _add_up(test, code), pooled))
        by_value.append(_shrunk(own, pooled, alone[-1][1]))
    order = sorted(range(len(codes)), key=lambda attribute: alone[attribute][0])

    steps: list[Step] = []
    landscapes = pooled
    for attribute, split in zip(order, splits([codes[attribute] for attribute in order]), strict=True):
        own, held, parent = (
            _add_up(train, split.group),
            _add_up(test, split.group),
            landscapes[:, split.parent],
        )
        tilt = leaning(by_value[attribute], pooled)
        priors = [
            normalized(parent * (tilt**lean)[:, split.value]) for lean in (LEANS if steps else LEANS[:1])
        ]
        scores = [scorer.best(own, held, prior) for prior in priors]
        best = scores.index(min(scores))
        steps.append(Step(attribute, scores[best][1], LEANS[best], alone[attribute][1]))
        landscapes = _shrunk(own, priors[best], scores[best][1])
    return tuple(steps)


def _shrunk(own: Floats, prior: Floats, strength: float) -> Floats:
    return normalized(own + max(strength, 1e-12) * prior)


def _add_up(histograms: Floats, group: Ints) -> Floats:
    """Sum (folds, segments, bins) over the segments of each group."""
    order = np.argsort(group, kind="stable")
    return np.add.reduceat(histograms[:, order], np.flatnonzero(np.diff(group[order], prepend=-1)), 1)

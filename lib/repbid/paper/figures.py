"""The paper's figures, drawn without a display."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from repbid.paper.continuous import discretize, spend_range
from repbid.paper.many import equal_slopes
from repbid.paper.single import single_contract
from repbid.paper.trials import FRACTIONS, SIGMAS, SPEND_SHARE, Setting

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555")


def experiments(cheapest: list[Setting], spend: list[Setting]) -> Figure:
    """What each trial won and paid, above its error."""
    figure = Figure(figsize=(10, 6.5), dpi=100, layout="constrained")
    (won, paid), (delivery_error, price_error) = figure.subplots(2, 2, sharex=True)
    for fraction, colour, shift in zip(FRACTIONS, _COLOURS, (-0.04, 0.0, 0.04), strict=False):
        dots = {"color": colour, "s": 7, "alpha": 0.6, "linewidths": 0}
        for axes in (won, paid):
            axes.axhline(fraction, color=colour, linewidth=0.6)
        for each in cheapest:
            if each.share == fraction:
                sigma = np.full(len(each.won), each.sigma)
                won.scatter(sigma, each.won, **dots)
                delivery_error.scatter(sigma + shift, 100 * each.delivery_error, **dots)
        for each in spend:
            if each.target == fraction and each.feasible:
                sigma = np.full(len(each.won), each.sigma)
                paid.scatter(sigma, each.paid, **dots)
                price_error.scatter(sigma + shift, 100 * each.price_error, **dots)
    refused = [each for each in spend if not each.feasible]
    paid.plot([each.sigma for each in refused], [each.target for each in refused], "kx", label="infeasible")
    least = [each.least_target for each in spend[: len(SIGMAS)]]
    paid.plot(SIGMAS, least, "k:", linewidth=1, label="least possible")
    paid.legend(frameon=False)
    won.set(title="Least spend", ylabel="Share of auctions won", ylim=(0, 1))
    paid.set(title=f"Target spend, winning {SPEND_SHARE:.0%}", ylabel="Price paid / mean price", ylim=(0, 1))
    for axes, name in ((delivery_error, "delivery"), (price_error, "price paid")):
        axes.axhspan(-1, 1, color="0.9", zorder=0, label="within 1%")
        axes.set(xlabel="σ of the log price", ylabel=f"Error in {name} (%)")
        axes.legend(frameon=False, loc="upper left")
    return figure


def allocations() -> Figure:
    """How the target shapes one contract's allocation, and the coupled case for three."""
    figure = Figure(figsize=(11, 3.6), dpi=100, layout="constrained")
    linear, exponential, coupled = figure.subplots(1, 3, sharey=True)
    landscape = stats.lognorm(0.75)
    _one_contract(linear, landscape, "l2")
    _one_contract(exponential, landscape, "kl")
    shares = (0.3, 0.2, 0.1)
    shared = equal_slopes(*discretize(landscape), shares, slope=0.3)
    for curve, share, colour in zip(shared.shares, shares, _COLOURS, strict=False):
        coupled.plot(shared.prices, curve, color=colour, label=f"needs {share:.0%}")
    coupled.plot(shared.prices, shared.shares.sum(axis=0), "k:", label="all three")
    coupled.set_title("Three contracts, equal slopes")
    linear.set_ylabel("Share of auctions won")
    for axes in figure.axes:
        axes.set(xlabel="Price", xlim=(0, 3), ylim=(0, 1.05))
        axes.legend(frameon=False)
    return figure


def _one_contract(axes: Axes, landscape: object, objective: str) -> None:
    share, prices = 0.3, np.linspace(0, 3, 1201)
    least, greatest = spend_range(landscape, share)
    for part, colour in zip((0, 0.04, 0.2, 0.5, 1), _COLOURS, strict=True):
        target = least + part * (greatest - least)
        curve = single_contract(landscape, share, target, objective).share(prices)
        axes.plot(prices, curve, color=colour, label=f"target {target:.2f}")
    axes.set_title(f"One contract that needs {share:.0%}, {objective.upper()}")

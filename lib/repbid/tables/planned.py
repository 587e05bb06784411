"""The tables that explain a day's plan."""

from repbid.tables.table import (
    CONTRACT_ID,
    COUNT,
    DATE,
    FLAG,
    INSTANT,
    MINUTE_PAIRS,
    NUMBER,
    NUMBERS,
    PUBLISHER,
    SEGMENT,
    STAMP,
    TEXT,
    Column,
    Table,
)

MINUTES = Column(
    "minutes",
    MINUTE_PAIRS,
    "When the row holds, as pairs of from and to; null for all day [minutes into the day].",
)

LANDSCAPES = Table(
    "landscapes",
    "Each segment's supply and distribution of the highest outside bid.",
    (
        *STAMP,
        PUBLISHER,
        SEGMENT,
        Column("supply", NUMBER, "The rest of the day's supply, after the margin [auctions]."),
        Column("forecast_supply", NUMBER, "The day's forecast, before the margin [auctions]."),
        Column("observed_auctions", NUMBER, "The size of the sample in the lookback [auctions]."),
        Column("price_cpm", NUMBERS, "Increasing prices; 0 is no outside bid [CPM]."),
        Column("probability", NUMBERS, "The chance of each price; sums to 1 [probability]."),
        Column("mean_cpm", NUMBER, "The mean price [CPM]."),
        Column("no_bid_share", NUMBER, "The chance that nobody bids [probability]."),
        Column("lognormal_mu", NUMBER, "The log-normal fit to positive prices: mean [log CPM]."),
        Column("lognormal_sigma", NUMBER, "The log-normal fit: standard deviation [log CPM]."),
        Column("lognormal_ks", NUMBER, "Fit quality: the log-normal's largest CDF error [probability]."),
        Column("borrowed_share", NUMBER, "The part taken from similar segments [fraction]."),
        Column("censored_share", NUMBER, "The part of the sample with only a bound on its price [fraction]."),
        Column("assumed", FLAG, "Whether the data leave a material part of the landscape to assumption."),
    ),
)

ALLOCATIONS = Table(
    "allocations",
    "Each contract's share of each segment as a curve over the outside price p.",
    (
        *STAMP,
        PUBLISHER,
        SEGMENT,
        CONTRACT_ID,
        Column("objective", TEXT, "l2: clip(alpha - slope*p, 0, cap). kl: min(cap, exp(alpha - slope*p))."),
        Column("alpha", NUMBER, "The curve's intercept [share for l2, log share for kl]."),
        Column("slope", NUMBER, "How fast the curve falls [alpha's unit per CPM]."),
        Column("cap", NUMBER, "The curve's ceiling [share of auctions]."),
        Column("expected_impressions", NUMBER, "Uncapped expected wins on the planned supply [impressions]."),
        Column("expected_cpm", NUMBER, "The mean outside price of those wins [CPM]."),
        MINUTES,
    ),
)

PLANS = Table(
    "plans",
    "What each contract should get on the day, and what is wrong if it will not.",
    (
        *STAMP,
        PUBLISHER,
        CONTRACT_ID,
        Column("start_date", DATE, "The flight's first day."),
        Column("end_date", DATE, "The flight's last day."),
        Column("targeting", TEXT, "The traffic on which the contract may bid; empty for all of it."),
        Column("priority", COUNT, "A lower number is served first; null is served last [rank]."),
        Column("goal_impressions", NUMBER, "The whole flight's goal; 0 for a share of voice [impressions]."),
        Column("delivered_impressions", NUMBER, "Delivery before plan_date [impressions]."),
        Column("delivered_cpm", NUMBER, "The mean outside price of all delivery so far [CPM]."),
        Column(
            "delivery_source",
            TEXT,
            "Where delivery comes from: logs, table (or the server's counts) or assumed.",
        ),
        Column("last_day_impressions", NUMBER, "Delivery on the day before; null if unknown [impressions]."),
        Column("last_day_cpm", NUMBER, "The mean outside price of that day's delivery [CPM]."),
        Column("demand", NUMBER, "What the day, after any as_of, should deliver [impressions]."),
        Column("expected_impressions", NUMBER, "Expected delivery on the planned supply [impressions]."),
        Column("shortfall", NUMBER, "The part of demand that does not fit [impressions]."),
        Column("overbid", NUMBER, "Uncapped expected wins divided by expected_impressions [ratio]."),
        Column("flight_shortfall", NUMBER, "The part of the goal forecast to stay unmet [impressions]."),
        Column("target_cpm", NUMBER, "The contract's limit on its mean price; null for none [CPM]."),
        Column("day_target_cpm", NUMBER, "The day's limit, given the spend so far [CPM]."),
        Column("effective_target_cpm", NUMBER, "The day's limit after any rise that delivery needs [CPM]."),
        Column("expected_cpm", NUMBER, "The expected mean outside price of the day's wins [CPM]."),
        Column("expected_spend", NUMBER, "The spot revenue that the day's wins give up [currency]."),
        Column("market_cpm", NUMBER, "The mean price of all eligible supply [CPM]."),
        Column("distance", NUMBER, "Distance from the ideal share, by the objective; 0 is ideal [no unit]."),
        Column(
            "status",
            TEXT,
            "ok, finished, paused, draft, canceled, target_raised, at_risk, short, no_supply or ended.",
        ),
        Column("reason", TEXT, "What is wrong, by how much, why, and what to do."),
        Column("asked_from_hour", NUMBERS, "When each of the day's plans so far began [hours into the day]."),
        Column(
            "asked_share", NUMBERS, "The part of its traffic that each of those plans would win [fraction]."
        ),
        Column("asked_cap", NUMBERS, "The daily_cap of each of those plans [impressions]."),
        Column("finish_chance", NUMBER, "The chance of ending with 99% of the goal or more [probability]."),
        Column("final_cpm", NUMBER, "The forecast mean outside price of the whole flight [CPM]."),
        Column("as_of", INSTANT, "The instant from which a replan starts; otherwise null."),
        Column("today_impressions", NUMBER, "Delivery from the start of plan_date to as_of [impressions]."),
        Column("even_line_impressions", NUMBER, "What its pacing would have delivered by now [impressions]."),
        Column("pacing", TEXT, "even, front_loaded or asap."),
        Column("share", NUMBER, "The part of its traffic that a share of voice is promised [fraction]."),
        Column(
            "win_ratio", NUMBER, "The delivered impressions that each planned win is taken to give [ratio]."
        ),
        Column("rate_cpm", NUMBER, "What the advertiser pays [CPM]."),
        Column("revenue_at_risk", NUMBER, "rate_cpm on the impressions that may stay unmet [currency]."),
    ),
)

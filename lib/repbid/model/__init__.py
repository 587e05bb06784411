"""The types that the stages share: contracts, targeting, segments and histograms."""

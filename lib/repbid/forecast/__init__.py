"""From a publisher's histograms to the prices and the traffic that its plan expects."""

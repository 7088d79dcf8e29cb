"""World C: an imagery desk that buys from providers with real prices, under real weather."""

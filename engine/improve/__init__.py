"""Questions that take many simulations: how many patients, which settings, what could go wrong."""

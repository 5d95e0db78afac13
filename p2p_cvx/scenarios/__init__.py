"""Markets under uncertainty: some decisions are made ahead, and all others adapt to each scenario."""

"""The paper: signs within the proven bound, by guarded rounds of multiplicative weight updates (MWU)."""

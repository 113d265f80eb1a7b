"""From fused pairs to a chosen set of regimes."""

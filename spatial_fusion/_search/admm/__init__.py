"""ADMM for the fusion objective: arrays in, frozen records out."""

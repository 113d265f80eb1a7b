"""Proposing partitions, and choosing one."""

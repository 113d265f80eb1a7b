"""Tests of whether the slopes or the level vary."""

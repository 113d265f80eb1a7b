"""What only ``FusionRegimes`` needs: its search, tests, bootstrap and report."""

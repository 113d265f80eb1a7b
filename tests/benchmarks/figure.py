"""Draw the map at the top of the README."""

import argparse

import spatial_fusion as sf
from spatial_fusion._cli.run import DEMO

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default="docs/_static/vote.png")
    ax = sf.fit(DEMO, sf.datasets.load_vote()).plot(column="race_black", figsize=(9, 4.4))
    ax.set_title("2024 Democratic vote: slope on the log of a county's Black share")
    ax.figure.savefig(parser.parse_args().path, dpi=110, bbox_inches="tight")

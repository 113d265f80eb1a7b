"""Draw the map at the top of the README."""

import argparse

import matplotlib.pyplot as plt

import spatial_fusion as sf
from spatial_fusion._cli.run import DEMO

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default="docs/_static/vote.png")
    m = sf.fit(DEMO, sf.datasets.load_vote())
    figure, axes = plt.subplots(2, figsize=(9, 7), layout="constrained")
    titles = {
        "me_race_black": "2024 Democratic vote: marginal effect of the log Black share",
        "race_black": "The slope that is left beyond one national curve",
    }
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        m.plot(column=column, ax=ax).set_title(title)
    figure.savefig(parser.parse_args().path, dpi=100, bbox_inches="tight")

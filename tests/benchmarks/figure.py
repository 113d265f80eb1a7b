"""Draw the map at the top of the README."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import spatial_fusion as sf

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default="docs/_static/regimes.png")
    path = parser.parse_args().path
    data = sf.simulation.simulate("texas", 2, seed=1000)
    m = sf.FusionRegimes(data.y, data.x, data.w, composition=data.composition)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="compressed")
    m.plot(data.geometry, ax=right).set_title("Regimes found")
    colours = np.array([p.get_facecolor() for p in right.get_legend().legend_handles])
    truth = sf.metrics.match_labels(m.clusters, data.regimes)
    data.geometry.plot(ax=left, color=colours[truth], edgecolor="#444444", linewidth=0.2)
    left.set_title("True regimes (simulated)")
    left.set_axis_off()
    figure.savefig(path, dpi=100)

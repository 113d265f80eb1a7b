"""Draw the maps at the top of the README."""

import argparse

import matplotlib.pyplot as plt
from matplotlib.colors import ListedColormap

import spatial_fusion as sf

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default="docs/_static/insurance.png")
    gdf = sf.datasets.load_insurance()
    m = sf.fit("uninsured_2016 ~ uninsured_2013", gdf)
    figure, (found, known) = plt.subplots(2, figsize=(9, 7), layout="constrained")
    m.plot(column="regime_CONSTANT", ax=found)
    found.set_title("Found: steps in the uninsured rate of 2016, given that of 2013")
    policy = gdf["expanded"].map({True: "Widened Medicaid", False: "Did not"})
    gdf.assign(policy=policy).dissolve("state").plot(
        "policy",
        ax=known,
        cmap=ListedColormap(["#FDDBC7", "#4393C3"]),
        edgecolor="black",
        linewidth=0.5,
        legend=True,
        legend_kwds={"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False},
    )
    known.set_title("Not given to the model: the states' choices by 2016")
    known.set_axis_off()
    figure.savefig(parser.parse_args().path, dpi=100, bbox_inches="tight")

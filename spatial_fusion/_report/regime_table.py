"""Regimes by terms, with intervals."""

import numpy as np
import pandas as pd

from .._inference.bootstrap import Bootstrap
from .findings import Findings
from .text import figure, latex


def about(found: Findings, bootstrap: Bootstrap | None) -> str:
    if bootstrap is None:
        return "95% intervals" + " that take the regimes as given" * (found.nr > 1)
    return (
        f"{100 * bootstrap.level:.10g}% intervals from {len(bootstrap.n_regimes)} "
        "bootstrap draws, each repeating the whole fit"
    )


def table(found: Findings, bootstrap: Bootstrap | None) -> pd.DataFrame:
    terms = found.params.columns
    own = found.coef_table[: found.nr * len(terms)]
    estimate, error = (
        own[name].to_numpy().reshape(found.nr, -1) for name in ("coefficients", "std_err")
    )
    lower, upper = estimate - 1.96 * error, estimate + 1.96 * error
    if bootstrap is not None:
        low, high = (
            getattr(bootstrap, name, None) for name in ("regime_lower", "regime_upper")
        )
        if (
            low is None
            or high is None
            or low.shape != estimate.shape
            or not low.columns.equals(terms)
        ):
            raise ValueError(
                "bootstrap is not this fit's, or was stored by a release that kept no "
                "bounds by regime. Call bootstrap() again."
            )
        lower, upper = low.to_numpy(), high.to_numpy()
    columns = pd.MultiIndex.from_product([terms, ["estimate", "lower", "upper"]])
    frame = pd.DataFrame(
        np.stack([estimate, lower, upper], axis=2).reshape(found.nr, -1), columns=columns
    )
    frame.insert(
        0,
        ("units", "n"),
        np.bincount(found.clusters, minlength=found.nr),
        allow_duplicates=True,
    )
    return frame.rename_axis("regime")


def as_latex(found: Findings, bootstrap: Bootstrap) -> str:
    """Terms go down the page, since they are usually more than the regimes."""

    def cell(values: pd.Series) -> str:
        estimate, lower, upper = (figure(v).replace(",", "{,}") for v in values)
        return "--" if values.isna().any() else f"${estimate}$ $[{lower},\\ {upper}]$"

    frame, count = table(found, bootstrap), found.nr
    rows = [
        [latex(term), *(cell(row) for _, row in frame[term].iloc[:, -3:].iterrows())]
        for term in found.params
    ]
    rows += [
        [f"{latex(term)} (global)", rf"\multicolumn{{{count}}}{{c}}{{{cell(row)}}}"]
        for term, row in bootstrap.global_intervals.iterrows()
    ]
    rows.append(["Units", *(f"{size:,}" for size in frame["units", "n"])])
    note = latex(f"{about(found, bootstrap)}.{found.doubt}")
    header, *body = (
        " & ".join(row) + r" \\" for row in [["", *map(latex, found.regime_names)], *rows]
    )
    closing = rf"\multicolumn{{{count + 1}}}{{l}}{{\footnotesize {note}}} \\"
    lines = [
        rf"\begin{{tabular}}{{l{'c' * count}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        closing,
    ]
    return "\n".join([*lines, r"\end{tabular}"])

"""The memory that a search will need, from the graph alone."""

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse

from ..._data.geography.graph import SPARSER_W
from ..._data.options import Options
from ..._support.memory import require_memory
from . import paper, refined


def require_search_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options
) -> None:
    n, links = adjacency.shape[0], adjacency.nnz
    grid = options.r_grid(paper.R_GRID if options.method == "paper" else refined.R_GRID)
    workers = 1 if options.n_jobs == 1 else min(effective_n_jobs(options.n_jobs), len(grid))
    per_pair = 8 * p + 100  # the duals; ends, hops, weights and the temporaries of a pass
    what = f"The search for regimes on {n:,} units with {links:,} links"
    if options.method == "paper":
        remedy = (
            'Use the default method="refined", whose memory grows with n and not n squared.'
        )
        if options.scheme == "adjacency":
            fill = min(n * np.log2(n) * links / n, n * n / 2)  # of the sparse factorisation
            need = links / 2 * per_pair + 24 * p * p * fill
        else:
            need = n * (n - 1) / 2 * per_pair
    else:
        remedy = SPARSER_W + " Or use fewer n_jobs." * (workers > 1)
        degree = np.diff(adjacency.indptr).astype(float)
        near = links if refined.near_radius(adjacency) == 1 else min(degree @ degree, n * n)
        width = max(refined.FIRST_WIDTH, 1.5 * (options.n_regimes or 0))
        need = (
            near / 4 * per_pair
            + links * (60 + 16 * width)
            + 8 * (min(n / 50, 4 * width) * p) ** 2  # the distances between fused groups
            + 8 * (6 * n * width + 20 * rows * (p + q))
        )
    require_memory(need * workers, options.max_memory, what, remedy)

"""Format 4: each stored record's tag and keys, and the class that holds it today.

Tags and keys never change. When an attribute is renamed, write ``key=attribute``. A key
that an older file lacks takes the attribute's default.
"""

from .._data.design import Design
from .._data.encoding import Covariate, Encoding
from .._data.geography.lagged import Neighbours
from .._data.groups import Grouping
from .._data.options import Options
from .._data.parts.record import Composition
from .._data.parts.sampling import Sampling
from .._data.read.codes import Codes
from .._data.scales import OutcomeScale
from .._data.source import Source
from .._data.time.periods import Timeline
from .._inference.analysis import Analysis, Model
from .._inference.quantities.within import Comparison
from .._inference.tests.jumps import Jumps
from .._inference.tests.records import RegimeTest
from .._model.components.curves import Curve
from .._model.components.distance_field import DistanceField
from .._model.components.drift import Drift
from .._model.components.graph_field import FineSurface, GraphField, UnitLevels
from .._model.components.groups import GroupLevels, GroupSlopes
from .._model.components.linear import Globals, Slopes
from .._model.components.part_slopes import PartSlopes, PartsPrior
from .._model.components.shocks import GroupShocks, Shocks
from .._model.components.steps import LevelSteps, Steps
from .._model.components.surfaces import BroadLevel, GraphSurface, PlaneSurface, Term
from .._model.components.trend import Trend
from .._model.components.unit_effects import Between, FixedLevels
from .._model.errors import Errors
from .._model.estimate import Estimate, Noise, Part, Rival
from .._model.predictor import Predictor
from .._model.rule import Bend
from .._model.space.graph_basis import GraphBasis
from .._model.space.knots import Knots
from .._model.space.plane_basis import PlaneBasis
from .._model.space.term_basis import Scale, TermBasis
from .._model.space.value_basis import ValueBasis
from .._report.spatial_findings import Labels
from .._search.path.records import Point, Search
from .._support.storage import Schema


def schema(lines: dict[str, tuple[type, str]]) -> Schema:
    def keys(text: str) -> dict[str, str]:
        return {each.split("=")[0]: each.split("=")[-1] for each in text.split()}

    return {tag: (record, keys(text)) for tag, (record, text) in lines.items()}


SCHEMA = schema(
    {
        "composition": (
            Composition,
            "key parts terms stand_ins centre shift totals ordered families sampling",
        ),
        "sampling": (Sampling, "shares sizes means covariance doubt precision"),
        "covariate": (Covariate, "name varies levels spills"),
        "encoding": (
            Encoding,
            "compositions covariates regime_constant x_columns x_names time",
        ),
        "design": (
            Design,
            """index ids y varying fixed weights adjacency encoding name_y weighted flaws
            family exposure owner period regions region_names points w_values groupings
            groups timeline unit_effects serial neighbours offset codes outcome_se
            scale members member_names regimes_of""",
        ),
        "options": (
            Options,
            """method penalty gamma scheme omega_scales r lam n_regimes min_size tol
            max_iter max_memory n_jobs seed progress""",
        ),
        "point": (
            Point,
            "r lam n_fused objective iterations converged labels coefs bic criterion",
        ),
        "search": (Search, "points selected membership averaged_coefs"),
        "source": (
            Source,
            """formula columns scope learnt_from options weights shapes crs needed computed
            shapes_are_coords coords codes absorbed shift timeline knows_rows""",
        ),
        "labels": (Labels, "name_w name_ds spat_diag latex notes source version"),
        "model": (Model, "pattern errors curvature scale"),
        "outcome scale": (OutcomeScale, "name whole intercept slope spread"),
        "findings": (
            Analysis,
            """baseline separated constant smooth regimes regions path from_path chosen
            insisted test term_tests shared_by detectable straight_p unscaled_p
            level_test jumps regions_test term_regions_tests time_tests spillovers
            part_tests            comparison weights blend""",
        ),
        "test": (RegimeTest, "statistic p"),
        "pattern": (
            Estimate,
            """membership coefs shared root unit_coefs unit_variance effect effect_se parts
            theta noise scores charge fitted predictor rule bends pattern patterns
            partitions rivals agreement settled=converged focus""",
        ),
        "part": (Part, "name role variance parameters range"),
        "residuals": (Noise, "phi local error widths outlying left_out parameters"),
        "predictor": (
            Predictor,
            """components coefs errors theta order base scale shift inflation positions
            variance lags phi mixing known correction root calibration""",
        ),
        "errors": (Errors, "centre to_white means patches patch_shares flat of_units"),
        "slopes": (Slopes, "membership to_white variance level level_variance members"),
        "part slopes": (
            PartSlopes,
            "membership to_white variance level level_variance members priors",
        ),
        "parts' prior": (PartsPrior, "name whole to_parts size"),
        "steps": (
            Steps,
            """membership to_white variance level level_variance members terms given
            has_level""",
        ),
        "level steps": (
            LevelSteps,
            """membership to_white variance level level_variance members terms given
            has_level""",
        ),
        "rival": (Rival, "pattern lead gaps"),
        "jumps": (Jumps, "levels covariance"),
        "globals": (Globals, "count variance"),
        "term curve": (Curve, "label bases pieces lines size beside"),
        "term basis": (TermBasis, "name at centre to_white composition scales means"),
        "value basis": (
            ValueBasis,
            "name at centre to_white composition scales means values",
        ),
        "scale": (Scale, "knots places"),
        "bend": (Bend, "terms statistic size"),
        "grouping": (Grouping, "name levels at slopes"),
        "group levels": (GroupLevels, "label which count flat"),
        "group slopes": (GroupSlopes, "label which count flat at centre names"),
        "graph field": (GraphField, "graph"),
        "fine surface": (FineSurface, "graph term"),
        "unit levels": (UnitLevels, "count"),
        "codes": (Codes, "missing real"),
        "timeline": (Timeline, "labels steps in_order"),
        "neighbours": (Neighbours, "weights at sources own loadings lag_at outcomes"),
        "comparison": (Comparison, "usual errors constant only_within"),
        "shocks": (Shocks, "graph block_of periods node_of step persists weights"),
        "group shocks": (
            GroupShocks,
            "graph block_of periods node_of step persists weights label which",
        ),
        "drift": (Drift, "term periods size idle"),
        "between": (Between, "term means given"),
        "fixed levels": (FixedLevels, "observed variance"),
        "distance field": (DistanceField, "knots"),
        "trend": (Trend, "knots crosses_gaps"),
        "broad level": (BroadLevel, "basis"),
        "graph surface": (GraphSurface, "basis term"),
        "plane surface": (PlaneSurface, "basis term"),
        "term": (Term, "name centre to_white charge"),
        "graph basis": (GraphBasis, "vectors roughness covered"),
        "plane basis": (PlaneBasis, "knots width weights spectra"),
        "knots": (Knots, "points units extent"),
    }
)

"""Sphinx settings."""

import os
import shutil
from pathlib import Path

import spatial_fusion

project = "spatial_fusion"
author = "The spatial_fusion developers"
project_copyright = f"2026, {author}"
release = spatial_fusion.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "myst_nb"]
templates_path = ["_templates"]
exclude_patterns = ["_build"]
html_theme = "pydata_sphinx_theme"
html_title = "spatial_fusion"
# Without the second sidebar, the report's 84 columns fit.
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": []}

autodoc_typehints = "none"
numpydoc_show_class_members = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_merge_streams = True
# Without their tables, these notebooks show their stored outputs.
_NEED_DATA = ["*copd*", "*insurance*", "*shares*"]
nb_execution_excludepatterns = [] if "SPATIAL_FUSION_DATA" in os.environ else _NEED_DATA

_here = Path(__file__).parent
shutil.copytree(_here.parent / "notebooks", _here / "notebooks", dirs_exist_ok=True)

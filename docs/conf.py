"""Sphinx settings. The build executes the notebooks."""

import shutil
from pathlib import Path

import spreg_boot

here = Path(__file__).parent
shutil.copytree(here.parent / "notebooks", here / "notebooks", dirs_exist_ok=True)

project, author = "spreg_boot", "The spreg_boot developers"
release = version = spreg_boot.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"
html_theme = "pydata_sphinx_theme"
html_title = f"spreg_boot {release}"
html_sidebars = {"index": [], "evidence": []}
html_theme_options = {
    "external_links": [{"name": "PySAL", "url": "https://pysal.org"}],
    "secondary_sidebar_items": ["page-toc"],
}

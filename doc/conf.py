"""Sphinx settings. Neither the build nor its pages use the network."""

import sys
from pathlib import Path

import skeb

sys.path.append(str(Path(__file__).with_name("_extensions")))

project = "skeb"
copyright = "2026, the skeb developers"
release = skeb.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "mathml",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
html_theme = "pydata_sphinx_theme"
html_title = "skeb"
html_theme_options = {"header_links_before_dropdown": 8}
html_sidebars = {"ideas": [], "contributing": []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"

plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "write_computation_times": False,  # that page would load scripts from the network
}

"""Sphinx configuration. It documents the installed package."""

import contextlib
import inspect
import io
import logging
import runpy
import textwrap
from pathlib import Path

from docutils import nodes
from scipy.sparse.linalg import LinearOperator
from sphinx.util.docutils import SphinxDirective

import scipy_mare

project, author = "scipy_mare", "the scipy_mare developers"
copyright, release = f"2026, {author}", scipy_mare.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_design",
]
exclude_patterns, templates_path = ["_build"], ["_templates"]
add_module_names = False
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
intersphinx_mapping = {
    "numpy": ("https://numpy.org/doc/stable/", None),
    "scipy": ("https://docs.scipy.org/doc/scipy/", None),
}
intersphinx_timeout = 10
plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.constrained_layout.use": True}
plot_apply_rcparams = True
html_theme, html_title = "pydata_sphinx_theme", "scipy_mare"
html_theme_options = {"secondary_sidebar_items": []}  # leaves room for code and tables
html_show_sourcelink = False


class ExampleOutput(SphinxDirective):
    """``.. example-output:: script function`` shows what a function of an example prints."""

    required_arguments = 2

    def run(self):
        script, function = Path(__file__).parent / "examples" / self.arguments[0], self.arguments[1]
        self.env.note_dependency(script)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            runpy.run_path(str(script))[function]()
        return self.render(printed.getvalue())

    def render(self, text):
        return [nodes.literal_block(text=text, language="text")]


class ExampleTable(ExampleOutput):
    """``.. example-table::`` does the same for rows whose cells are separated by bars."""

    def render(self, text):
        rows = textwrap.indent(text, "   ")
        return self.parse_text_to_nodes(
            f".. csv-table::\n   :delim: |\n   :header-rows: 1\n\n{rows}"
        )


def is_not_about_being_offline(record):
    return "failed to reach any of the inventories" not in record.getMessage()


def signature_of_init(app, what, name, thing, options, signature, returns):
    """An operator would show that of `LinearOperator.__new__`, which takes anything."""
    if not (isinstance(thing, type) and issubclass(thing, LinearOperator)):
        return None
    _, *parameters = inspect.signature(thing.__init__).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters]
    return str(inspect.Signature(plain)), returns


def setup(app):
    app.connect("autodoc-process-signature", signature_of_init, priority=400)
    app.add_directive("example-output", ExampleOutput)
    app.add_directive("example-table", ExampleTable)
    # It only adds static files, but does not say that it is safe for a parallel build.
    app.extensions["sphinx-mathjax-offline"].parallel_read_safe = True
    # Offline, the build goes on without links to NumPy and SciPy.
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(is_not_about_being_offline)

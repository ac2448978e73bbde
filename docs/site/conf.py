"""Sphinx's settings. `build.py` prepares the pages that they apply to."""

from netsim import __version__

project = "netsim"
release = __version__
extensions = ["myst_parser", "mathml"]
nitpicky = True

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 6
myst_fence_as_directive = ["math"]
# As on GitHub, a dollar sign with a space on its inner side is no formula.
myst_dmath_allow_space = False
myst_dmath_double_inline = True
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
highlight_language = "text"
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90

html_theme = "furo"
html_title = f"netsim {release}"
html_static_path = ["static"]
html_css_files = ["netsim.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # Browsers refuse to fetch the excerpts from file:// addresses.
html_theme_options: dict[str, list[str]] = {"top_of_page_buttons": []}

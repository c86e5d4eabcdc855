title: Dynamic Games in Industrial Organization
author: The pygames developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns:
  - .*
  - "**/.ipynb_checkpoints"
  - _build
  - assignments
  - book/reference/measured  # tables that the pages on speed and recovery include
  - build
  - dist
  - notebooks
  - pygames
  - tests
  - tools

execute:
  execute_notebooks: "off"  # tools.extension runs them side by side, which Jupyter Book cannot

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

html:
  home_page_in_navbar: true

launch_buttons:
  binderhub_url: ""

sphinx:
  local_extensions:
    tools.extension: .
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year_round  # from tools.extension
    html_static_path: [book/_static]
    html_css_files: [book.css]
    napoleon_attr_annotations: false
    napoleon_use_ivar: true
    napoleon_use_param: false
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    nb_merge_streams: true

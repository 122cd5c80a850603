title: Hidden States
author: the Hidden States authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns:
  [_build, ".*", "**.ipynb_checkpoints", assignments, benchmarks, docs, grading, lib, replications,
   slides, tests, tools, work, CONTRIBUTING.md, README.md]

execute:
  # Inline execution is what lets prose quote a variable with the eval role.
  execute_notebooks: inline
  timeout: 3600
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

bibtex_bibfiles: [book/references.bib]

html:
  extra_footer: Text under CC BY 4.0. Code under the MIT licence.

repository:
  url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.mathjax
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
    - hiddenstates.course.extension
  recursive_update: true
  config:
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_eval_name_regex: ".+"
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    default_role: py:obj
    add_module_names: false
    toc_object_entries_show_parents: hide
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    napoleon_use_param: false
    exercise_style: solution_follow_exercise
    html_context: {default_mode: auto}
    html_theme_options: {navbar_persistent: [], search_bar_text: Search this book}
    math_numfig: true
    math_eqref_format: "({number})"

site_name: r2mixed
site_description: Every published R² for mixed models, side by side, from one fit
strict: true
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

nav:
  - Getting started:
      - Map of the manual: index.md
      - Overview: overview.md
      - start/which-r2.md
      - start/r-users.md
  - Tasks:
      - tasks/reading.md
      - tasks/fitting.md
      - tasks/residuals.md
      - tasks/generalised.md
      - tasks/genomics.md
      - tasks/equations.md
      - tasks/tests.md
      - tasks/comparison.md
      - tasks/decomposition.md
      - tasks/part-r2.md
      - tasks/multilevel.md
      - tasks/intervals.md
      - tasks/screening.md
      - tasks/studies.md
      - tasks/report.md
      - tasks/plots.md
      - tasks/crosscheck.md
      - tasks/extending.md
  - Lessons:
      - lessons/1-ordinary-r2.md
      - lessons/2-hendersons-equations.md
      - lessons/3-marginal-and-conditional.md
      - lessons/4-who-explains-what.md
      - lessons/5-orelien-simulations.md
      - lessons/6-kinship-and-markers.md
      - lessons/7-counts-and-proportions.md
      - lessons/8-covariance-structures.md
  - Reference:
      - reference/measures.md
      - reference/formulas.md
      - reference/api.md
      - reference/command.md
      - reference/performance.md
      - reference/development.md
      - Data sets: data.md

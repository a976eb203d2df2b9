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
  - Start:
      - Map of the manual: index.md
      - Overview: overview.md
      - which-r2.md
      - r-users.md
  - Models:
      - reading.md
      - formulas.md
      - fitting.md
      - residuals.md
      - generalised.md
      - genomics.md
      - equations.md
      - tests.md
  - Results:
      - comparison.md
      - decomposition.md
      - part-r2.md
      - multilevel.md
      - intervals.md
      - screening.md
      - studies.md
      - plots.md
      - report.md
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
      - measures.md
      - api.md
      - command.md
      - crosscheck.md
      - extending.md
      - performance.md
      - development.md
      - Data sets: data.md

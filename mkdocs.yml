site_name: sparsecon
site_description: Minimise a smooth loss over vectors with at most s non-zeros.

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - Pick a loss: losses.md
      - Use your own loss: custom-losses.md
      - Add constraints: constraints.md
      - Pick a solver: solvers.md
      - Get a proof: proofs.md
      - Choose s: choosing-s.md
      - Work in scikit-learn: estimators.md
      - Report p-values: trust.md
      - Code many signals: encoding.md
      - Go beyond memory: dask.md
      - Deploy: deployment.md
      - Write a solver: research.md
      - Compare solvers: comparing.md
      - Run published rivals: rivals.md
  - gallery.md
  - Measurements:
      - measurements.md
      - paper.md
  - Reference:
      - Overview: api.md
      - api/sparsecon.md
      - api/losses.md
      - api/solvers.md
      - api/estimators.md
      - api/plots.md
      - api/datasets.md
      - api/metrics.md
      - algorithm.md
      - mathematics.md
      - limits.md
      - contributing.md

hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /license.md
  /examples/
  /benchmarks/
watch: [README.md, benchmarks, examples, sparsecon]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # web fonts would need a network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site.css]

markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-.,:()]+' # so that "minimize" finds sparsecon.minimize
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            extensions: [docs/docstrings.py]
            filters: public
            group_by_category: false
            inherited_members: true
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_source: false
            show_symbol_type_heading: true
            show_symbol_type_toc: true

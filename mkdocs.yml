site_name: exactsubset
site_description: Best-subset regression with a proof that no other subset fits better.
site_dir: build/site
strict: true
exclude_docs: |
  *.py
  __pycache__/
use_directory_urls: false  # so that the site opens from the disk

theme:
  name: material
  font: false  # fetch nothing
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes, so that one link serves there too.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/griffe_extension.py]
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Examples:
      - examples/statistician.md
      - examples/survival.md
      - examples/credit.md
      - examples/scikit-learn.md
      - examples/wide.md
      - coming-from.md
      - statsmodels.md
  - Guide:
      - command.md
      - tables.md
      - formulas.md
      - choosing-size.md
      - trust.md
      - Bounds and constraints: constraints.md
      - proofs.md
      - parallel.md
  - Reference:
      - reference.md
      - model-format.md
      - proof-format.md
      - benchmarks.md
  - Inside:
      - method.md
      - relaxations.md
      - recovery.md
      - architecture.md
      - contributing.md

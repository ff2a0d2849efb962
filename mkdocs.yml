site_name: kinetic
use_directory_urls: false
exclude_docs: scripts/
hooks: [docs/scripts/hooks.py]
extra_css: [site.css]
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy, search.highlight]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - choosing.md
      - gallery.md
      - terms.md
  - How to:
      - problem-files.md
      - classical-solvers.md
      - neural-solvers.md
      - parameters.md
      - figures.md
      - studies.md
      - multi-task.md
      - training-loops.md
      - own-equation.md
      - gpus-and-clusters.md
  - Equations and schemes:
      - models.md
      - solver-gas.md
      - solver-transport.md
      - solver-semiconductor.md
      - formulations.md
      - paper-differences.md
  - Measurements:
      - benchmarks.md
      - published-values.md
      - method-results.md
  - Reference:
      - api.md
      - reference.md
      - file-formats.md
      - architecture.md
      - contributing.md

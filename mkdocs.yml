site_name: jaxdapm
site_description: Dynamic asset pricing models in JAX
site_dir: out/manual
strict: true
validation: {anchors: warn, omitted_files: warn}
hooks: [manual/pages.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette: {primary: blue grey}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start: index.md
  - Gallery: gallery.md
  - Models:
      - betas.md
      - prices.md
      - fama_macbeth.md
      - sur.md
      - predictability.md
      - term_structure.md
      - term_premia.md
      - custom.md
  - Use:
      - data.md
      - running.md
      - studies.md
      - gpu.md
      - upgrading.md
  - Evidence:
      - Validation:
          - validation/README.md
          - validation/betas.md
          - validation/prices.md
          - validation/sur.md
          - validation/predictability.md
          - validation/term_structure.md
          - validation/custom.md
          - validation/studies.md
      - performance.md
      - peers.md
  - Reference:
      - api.md
      - reference/models.md
      - reference/results.md
      - reference/engine.md
      - format.md
      - architecture.md

not_in_nav: /notebooks/*

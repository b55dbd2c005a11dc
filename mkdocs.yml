site_name: crgof
site_description: Goodness-of-fit tests and hidden Markov models for capture–recapture data
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Guide:
      - Getting started: getting-started.md
      - Preparing data: data.md
      - The analysis: analysis.md
      - Which test and which model: choosing.md
      - Models: models.md
      - How many animals: abundance.md
      - Animals found dead: dead.md
      - Results: results.md
      - Simulation: studies.md
      - Coming from R and E-SURGE: from-r.md
      - Upgrading from 1.0.0: upgrading.md
  - API:
      - Overview: api.md
      - Data: reference/data.md
      - Tests: reference/tests.md
      - Models: reference/models.md
      - Fitting and results: reference/fitting.md
      - Studies: reference/studies.md
      - Figures and reports: reference/output.md
      - Errors: reference/errors.md
  - Methods and evidence:
      - Methods: methods.md
      - Calibration: calibration.md
      - Validation: validation.md
      - Reproduced tables: reproduced.md
      - Performance: performance.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md

theme:
  name: material
  # Web fonts would come from another host.
  font: false
  palette:
    primary: teal
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra:
  generator: false
  # Written by docs/hooks.py. Unless a script here has "iframe-worker" in its name, the offline plugin adds one from a CDN.
  polyfills: [assets/iframe-worker-substitute.js]
extra_css: [site.css]
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, src]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - tables
  - toc:
      permalink: true
      # The anchors that GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: math, format: !!python/name:pymdownx.superfences.fence_div_format ""}

plugins:
  - search:
      # Also split at dots, so that "estimates" finds crgof.Fit.estimates.
      separator: '[\s\-–,:;()\[\]".]+'
  - offline
  - autorefs:
      # A link's title would show the private path of its target.
      link_titles: false
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/public_names.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 76
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: true
            show_root_members_full_path: true
            show_source: false

site_name: penci
site_description: Confidence intervals after penalized regression
theme:
  name: material
  font: false
  features: [content.code.copy]
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            heading_level: 3
            filters: ["!^_"]
validation:
  anchors: warn
hooks: [tools/manual.py]
extra_css: [output.css]
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - assumptions.md
  - Worked examples:
      - exposure.md
      - conditional.md
      - screening.md
      - genes.md
      - risk-factors.md
      - validation.md
      - missing-data.md
      - counts.md
      - survival.md
      - bands.md
      - constraints.md
      - other-models.md
      - coming-from-r.md
      - r-package.md
  - Look-up:
      - data.md
      - formulas.md
      - clusters.md
      - pooling.md
      - command-line.md
      - large-data.md
      - support.md
      - limits.md
      - mathematics.md
      - wide-method.md
      - sparse-method.md
      - joint-tests.md
      - average-intervals.md
      - normal-map.md
      - bias-reduced.md
      - imputation-method.md
      - validation-method.md
      - treatment-method.md
      - reference.md
      - bibliography.md
  - Evidence:
      - coverage.md
      - published.md
      - speed.md
  - contributing.md

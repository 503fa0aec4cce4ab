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
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - command-line.md
  - coming-from-r.md
  - large-data.md
  - mathematics.md
  - coverage.md
  - published.md
  - speed.md
  - limits.md
  - reference.md
  - contributing.md

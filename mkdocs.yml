site_name: beatssl
site_description: Self-supervised rhythm learning on Ray
site_dir: build/site
use_directory_urls: false # so that the site can be read from a folder
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn, absolute_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            members: false # api.md names those that users call
            heading_level: 3
            show_root_heading: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            show_source: false
not_in_nav: /files/
nav:
  - Getting started:
      - Overview: index.md
      - tutorials/own-music.md
      - tutorials/few-shot.md
      - tutorials/cluster.md
  - Guides:
      - fetching.md
      - rhythm.md
      - labelling.md
      - finetuning.md
      - tracking.md
      - experiments.md
      - papers.md
      - cluster.md
      - faults.md
      - monitoring.md
      - python.md
  - Reference:
      - commands.md
      - jobs.md
      - data.md
      - methods.md
      - separation.md
      - decoding.md
      - formats.md
      - api.md
      - architecture.md
  - Results:
      - model-card.md
      - results.md
      - performance.md
      - datasets.md

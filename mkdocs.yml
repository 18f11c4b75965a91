site_name: allotment
strict: true
use_directory_urls: false # so that the site also opens from a folder
hooks: [docs/site_hooks.py]
exclude_docs: "*.py\n__pycache__"

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - policies.md
  - Guides:
      - tokens.md
      - run-live.md
      - nightly.md
      - pace-a-stock.md
      - share-a-cache.md
      - redis.md
      - service.md
      - size.md
      - fit-a-log.md
      - simulate.md
      - own-policy.md
  - How it works:
      - robust.md
      - cutoff-policies.md
      - theory.md
      - speed.md
  - Reference:
      - api.md
      - reference.md
      - tables.md
      - traces.md
      - formats.md
      - glossary.md
      - CHANGELOG.md
  - Development:
      - architecture.md
      - CONTRIBUTING.md
      - benches/ablation.md

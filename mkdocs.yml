site_name: pyclass
site_dir: build/site
use_directory_urls: false # The pages then open from a folder, with no server.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site fetches no fonts.
  features: [navigation.tabs, navigation.footer, content.code.copy]

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list

nav:
  - Home: index.md
  - Guide:
      - guide/choosing.md
      - guide/tables.md
      - guide/clusters.md
      - guide/labels.md
      - guide/evaluation.md
      - guide/long-tables.md
      - guide/drift.md
      - guide/context.md
      - guide/sequences.md
      - guide/windows.md
      - guide/streams.md
      - guide/learning.md
      - guide/service.md
      - guide/devices.md
      - guide/boards.md
      - guide/device-learning.md
      - guide/images.md
      - guide/distributed.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/input.md
      - reference/types.md
      - reference/time.md
      - reference/fitting.md
      - reference/excluding.md
      - reference/context.md
      - reference/sequences.md
      - reference/windows.md
      - reference/learning.md
      - reference/images.md
      - reference/alarms.md
      - reference/episodes.md
      - reference/serving.md
      - reference/reports.md
      - reference/evaluation.md
      - reference/streams.md
      - reference/json.md
      - reference/mqtt.md
      - reference/c.md
      - reference/c-learning.md
      - reference/model-file.md
      - reference/platforms.md
      - reference/limits.md
      - reference/glossary.md
  - Internals:
      - internals/architecture.md
      - internals/pipeline.md
      - internals/mathematics.md
      - internals/classes.md
      - internals/sequences.md
      - internals/learning.md
      - internals/images.md
      - internals/distributed.md
      - internals/benchmarks.md

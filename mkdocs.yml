site_name: falldl
site_description: From wearable accelerometer recordings to a fall detector on a device
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as files
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false  # which would come from a network
  features: [navigation.sections, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            separate_signature: true
            merge_init_into_class: false
            docstring_section_style: list
            docstring_options: {returns_named_value: false, returns_multiple_items: false, warn_unknown_params: false}
nav:
  - Overview: index.md
  - Start:
      - install.md
      - tutorial.md
      - notebooks/your-network.md
      - notebooks/before-the-impact.md
  - Data:
      - own-data.md
      - diary.md
      - files.md
      - Getting the public data: data.md
      - datasets.md
  - Detect:
      - detect.md
      - streaming.md
      - model-card.md
  - Train:
      - adapting.md
      - networks.md
      - preimpact.md
      - models.md
      - configs.md
      - tuning.md
  - Judge:
      - evaluation.md
      - scorecard.md
  - Deploy:
      - devices.md
      - c.md
      - microcontrollers.md
      - esp32.md
      - phone.md
  - Measurements:
      - measurements/recipes.md
      - measurements/networks.md
      - measurements/preimpact.md
      - measurements/built-in.md
      - measurements/exports.md
      - measurements/firmware.md
      - measurements/speed.md
  - Five papers:
      - papers/casilari-2020.md
      - papers/santoyo-2021.md
      - papers/medrano-2016.md
      - papers/ianvs-2020.md
      - papers/fanez.md
  - Reference:
      - python.md
      - reference.md
      - formats.md
      - architecture.md
      - kernels.md

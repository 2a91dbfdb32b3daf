site_name: Bootstream
site_description: Honest error bars on live metrics
strict: true
use_directory_urls: false # so that the built site also opens from the disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, examples/README.md, core]

theme:
  name: material
  font: false # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [core]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            filters: ["!^_", "^__add__$", "!^(ask|model_config|tables|joined)$"]
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

nav:
  - Home: index.md
  - Guides:
      - Getting started: getting-started.md
      - An API's latency: latency.md
      - An experiment: experiments.md
      - A CSV file in a notebook: notebook.md
      - Examples of producers: examples.md
      - The dashboard: dashboard.md
      - Prometheus and Grafana: monitoring.md
      - Deploying: deploying.md
      - Operations: operations.md
      - Backups: export.md
      - Repair: repair.md
      - Upgrading: upgrading.md
  - Reference:
      - Questions: questions.md
      - Regression: regression.md
      - Diagnose: diagnose.md
      - Drift: drift.md
      - Classic forms: classic.md
      - Python API: api.md
      - Connecting: connecting.md
      - HTTP API: http.md
      - Commands: commands.md
      - Settings: settings.md
      - Alerts: alerts.md
      - Sources: sources.md
      - OpenTelemetry: opentelemetry.md
      - Inputs: inputs.md
      - Fields: fields.md
      - Warnings: warnings.md
      - Formats: format.md
  - Background:
      - Entities and methods: methods.md
      - Storage: storage.md
      - Calibration: calibration.md
      - Performance: performance.md
      - What is tested: tested.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - Changelog: changelog.md

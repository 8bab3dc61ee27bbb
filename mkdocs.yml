site_name: degrade-env
site_description: Reallocate, replace or wait. Maintenance of components that wear at different rates.
strict: true
use_directory_urls: false
exclude_docs: site_hooks.py
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            heading_level: 3
            filters: ["!^_", "!^(controller|controller_from|env_controller|require_actions|remembers_on|decider|as_code)$"]
            docstring_options: {warn_missing_types: false}

nav:
  - Home: index.md
  - Tutorials:
      - First steps: notebooks/first-steps.md
      - Thresholds and the optimum: notebooks/thresholds-and-optimum.md
      - Comparing optimizers: notebooks/comparing-optimizers.md
      - Training an agent: notebooks/training-an-agent.md
      - Learning the rates: notebooks/unknown-rates.md
      - From a log to a decision: fitting.md
      - Fitting a fleet's log: notebooks/fitting-a-log.md
  - How-to:
      - Evaluate and tune a policy: evaluating.md
      - Compare, cap and vary: questions.md
      - Write a rule: rules.md
      - Find the best policy: solving.md
      - Allow for unknown rates: unknown-rates.md
      - Forecast remaining life: forecasting.md
      - Plan for a fleet: fleets.md
      - Compare optimizers: optimizers.md
      - Benchmark an agent: agents.md
  - Reference:
      - Systems and files: systems.md
      - Environments: environments.md
      - Logs: logs.md
      - Estimates: estimates.md
      - Advice: advice.md
      - Python API: api.md
  - Background:
      - The model: model.md
      - Glossary: glossary.md
      - Reproducing the paper: reproduction.md
      - The optimizers, measured: optimizer-results.md
      - Speed: speed.md
      - Architecture: architecture.md
      - Contributing: contributing.md

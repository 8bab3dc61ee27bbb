# Zensical reads this file. Build the site with `python docs/build_site.py`, which fills docs_dir.
site_name: degrade-env
site_description: Reallocate, replace or wait. Maintenance of components that wear at different rates.
docs_dir: build/manual
use_directory_urls: false
validation:
  invalid_links: true
  invalid_link_anchors: true
extra_css: [site.css]

theme:
  variant: classic
  font: false
  palette: {primary: blue grey}
  features:
    - navigation.tabs
    - navigation.sections
    - navigation.footer
    - content.code.copy
    - search.highlight
    # With no sidebar on the right, a line of 100 characters and the wide tables fit.
    - toc.integrate

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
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
      - Start here:
          - Evaluate a maintenance policy: tutorials/policies.md
          - Compare simulation optimizers: tutorials/optimizers.md
          - Train and score an agent: tutorials/agents.md
          - From a log to a decision: tutorials/log.md
      - Notebooks:
          - First steps: notebooks/first-steps.md
          - Thresholds and the optimum: notebooks/thresholds-and-optimum.md
          - Learning the rates: notebooks/unknown-rates.md
          - Comparing optimizers: notebooks/comparing-optimizers.md
          - Training an agent: notebooks/training-an-agent.md
          - Fitting a log: notebooks/fitting-a-log.md
  - How-to:
      - Policies:
          - Evaluate and tune a policy: evaluating.md
          - Compare, cap and vary: questions.md
          - Write a rule of your own: rules.md
          - Find the best policy: solving.md
          - Allow for unknown rates: unknown-rates.md
      - Optimizers:
          - Compare optimizers: optimizers.md
          - Optimize your own simulator: own-simulator.md
      - Agents:
          - Benchmark an agent: agents.md
      - Inspection logs:
          - Fit a log: fitting.md
          - Get advice at an inspection: advice.md
          - Forecast remaining life: forecasting.md
          - Plan for a fleet: fleets.md
  - Reference:
      - Systems, files and limits: systems.md
      - Environments: environments.md
      - Logs: logs.md
      - Estimates: estimates.md
      - Stored formats: formats.md
      - Glossary: glossary.md
      - Python API: api.md
  - Background:
      - The model: model.md
      - Methods:
          - Simulating a cost: methods/simulation.md
          - Tuning a policy: methods/tuning.md
          - Solving for the optimum: methods/solving.md
          - Learning the rates: methods/unknown-rates.md
          - How the optimizers search: methods/optimizers.md
          - How a study is scored: methods/scoring.md
          - Checking a log: methods/logs.md
          - Estimating wear: methods/fitting.md
          - How advice is worked out: methods/advice.md
          - Forecasting a part's life: methods/forecasting.md
      - Results:
          - Reproducing the paper: reproduction.md
          - The optimizers, measured: optimizer-results.md
          - Agents and their baselines: agent-results.md
          - Speed: speed.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md

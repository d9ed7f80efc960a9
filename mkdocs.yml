site_name: thz-gym
site_dir: build/site
strict: true
exclude_docs: /site/*.py
hooks:
  - docs/site/api_reference.py
  - docs/site/repository_links.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

nav:
  - Start: index.md
  - Guide:
      - Tutorial: guide/tutorial.md
      - Train a policy: guide/train.md
      - Compare and publish: guide/compare.md
      - Your own reward or topologies: guide/own-problem.md
      - A study of your own: guide/own-study.md
      - Your own environment: guide/own-environment.md
      - Your own solver: guide/own-solver.md
      - Your own sites: guide/own-sites.md
      - Solve and bound: guide/solve.md
      - Simulate a deployment: guide/simulate.md
      - Offload task by task: guide/offload.md
      - Plan a fleet: guide/fleet.md
      - One agent per UAV: guide/multi-agent.md
      - Other RL libraries: guide/libraries.md
      - Draw figures: guide/figures.md
  - Reference:
      - Model: reference/model.md
      - Environments: reference/environments.md
      - Fleet: reference/fleet.md
      - Offload: reference/offload.md
      - Agents, wrappers and vector forms: reference/interfaces.md
      - Solvers: reference/solvers.md
      - Simulator: reference/simulator.md
      - Commands: reference/commands.md
      - Training options: reference/training.md
      - Entries: reference/entries.md
      - Suites: reference/suites.md
      - The leaderboard: reference/leaderboard.md
      - Input files: reference/input-files.md
      - Formats: reference/formats.md
      - Compilation: reference/compilation.md
      - Maintaining the results: reference/maintaining.md
      - Glossary: reference/glossary.md
      - API: reference/api.md
  - Methods:
      - The paper: methods/paper.md
      - PDD: methods/pdd.md
      - The search: methods/search.md
      - Baselines and rules: methods/baselines.md
      - Proof of the lower bound: methods/bound.md
      - The policies: methods/policies.md
      - Fleet's rules and planner: methods/fleet.md
      - Offload's rules and references: methods/offload.md
  - Results:
      - Overview: results/index.md
      - Leaderboard: results/leaderboard.md
      - Solvers: results/solvers.md
      - Other objectives: results/objectives.md
      - Unequal nodes: results/unequal.md
      - Lower bound: results/bound.md
      - Learning: results/learning.md
      - Fleet: results/fleet.md
      - Offload: results/offload.md
      - The paper's claims: results/paper.md
      - Deployment: results/deployment.md
      - Speed: results/speed.md
  - Contributing: contributing.md

theme:
  name: material
  font: false  # Web fonts would need the network.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
extra_css: [site/style.css]
extra:
  generator: false
  # The offline plugin loads a script from a CDN, unless one here has "iframe-worker" in its name.
  polyfills: [site/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search:
      separator: '[\s\-_.,:()]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [., benchmarks]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

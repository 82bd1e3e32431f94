# `make docs` builds the manual into build/site, which opens from the disk without a network.
site_name: sparsefolio
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [.ci/site_hooks.py]
plugins: [search, offline]
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Home: index.md
  - Guide:
      - Tutorial: tutorial.md
      - plugins.md
      - portfolios.md
      - verdict.md
      - sweeps.md
      - track-records.md
      - paper-trading.md
      - brokers.md
      - cerebro.md
      - upgrading.md
  - Reference:
      - reference.md
      - python-api.md
      - backtest.md
      - data.md
      - yahoo.md
      - fundamentals.md
      - holdings.md
      - glossary.md
      - performance.md
      - architecture.md
  - Research:
      - results.md
      - method.md
      - horseshoe.md
      - mispricing.md
      - simulations.md

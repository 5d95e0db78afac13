site_name: p2p_cvx
site_description: Peer-to-peer energy markets from CVXPY templates, cleared on pandapower networks
copyright: The p2p_cvx developers. MIT licence.
use_directory_urls: false # so that the built site also opens from a folder; searching needs a server

nav:
  - Home: index.md
  - Tutorial:
      - first-market.md
      - own-device.md
      - own-tariff.md
      - own-data.md
      - The course:
          - course.md
          - notebooks/01-first-market.md
          - notebooks/02-your-own-agent.md
          - notebooks/03-decomposition.md
          - notebooks/04-nash-wardrop-social.md
          - notebooks/05-safe-trading.md
          - notebooks/06-who-gains.md
          - notebooks/07-race-and-selection.md
          - notebooks/08-product-differentiation.md
          - notebooks/09-hubs-tariffs-fair-prices.md
          - notebooks/10-your-own-data.md
          - notebooks/11-your-own-tariff.md
          - notebooks/12-uncertainty-sizes-on-off.md
  - How-to guides:
      - terms.md
      - pools.md
      - schemes.md
      - sharing.md
      - fair-prices.md
      - product-differentiation.md
      - networks.md
      - phases.md
      - losses.md
      - tariffs.md
      - uncertainty.md
      - sizes.md
      - on-off.md
      - rolling.md
      - methods.md
      - clusters.md
      - plots.md
      - troubleshooting.md
  - Explanation:
      - concepts.md
      - formulation.md
      - pricing.md
      - algorithms.md
      - performance.md
      - papers.md
      - architecture.md
  - Reference:
      - glossary.md
      - devices.md
      - examples.md
      - files.md
      - exports.md
      - command-line.md
      - api.md
      - credits.md

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            docstring_options:
              warn_missing_types: false

site_name: dpcfast
site_description: Data-driven process control, from a plant test to a running controller
site_dir: build/site
use_directory_urls: false  # so that the site also opens straight from the disk

nav:
  - Home: index.md
  - Installing: install.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - Test:
      - Auditing the loops: audit.md
      - Testing the plant: plant-tests.md
      - Reading files: reading.md
  - Model:
      - Models: models.md
      - Finding the best model: identify.md
      - The report: report.md
      - Editing a model: matrix.md
      - Choosing a model family: choosing.md
      - Process models: process-models.md
      - ARX models and error bands: arx.md
      - Subspace models: subspace.md
      - NARMAX: narmax.md
      - Echo state networks: esn.md
      - Neural state-space models: neural.md
      - Classification by PLS-DA: plsda.md
  - Check:
      - Fitness for control: ic.md
      - The mathematics: ic-theory.md
  - Control:
      - Control with MPC: control.md
      - How MPC works: mpc-methods.md
      - When the plant changes: upkeep.md
      - PID control: pid.md
      - PNMPC, DRTO and IMC: other-controllers.md
      - Inverse control: inverse-control.md
  - Run:
      - Running on a plant: opc-ua.md
      - Operators: operators.md
      - Real-time loops: real-time.md
      - Export to C: export.md
      - Simulated plants: plants.md
      - Saved files: file-format.md
  - Reference:
      - All names: reference/index.md
      - Plant tests: reference/tests.md
      - Data: reference/data.md
      - Models: reference/models.md
      - Model search: reference/search.md
      - Classification: reference/classification.md
      - Fitness for control: reference/ic.md
      - Controllers: reference/control.md
      - Loops: reference/loop.md
      - Export: reference/export.md
      - Plants: reference/plants.md
      - General: reference/general.md
  - About:
      - Accuracy: accuracy.md
      - The oil platform study: oil-platform.md
      - Performance: performance.md
      - Architecture: architecture.md
  - Appendices:
      - Tuning constants: constants.md
      - Benchmarks: benchmarks.md
      - Sources and errata: sources.md

# Each of these warnings fails `mkdocs build --strict`.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  *.py
  __pycache__/

# The site fetches nothing from the internet. Material's web fonts and its `offline` plugin would.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - toc.follow

extra_css:
  - reference/style.css

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/reference/hooks.py

watch:
  - dpcfast

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, so that no compiled core is needed
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/reference/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false  # most are private
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true

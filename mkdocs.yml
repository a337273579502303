site_name: riemprox
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, toc.integrate]
extra_css: [site.css]
hooks: [docs/site_files.py, docs/site_math.py]
exclude_docs: |
  /*.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            filters:
              - "!^_"
nav:
  - Home: index.md
  - tutorial.md
  - gallery.md
  - Solving:
      - problems.md
      - concepts.md
      - stationarity.md
      - manifold-data.md
      - graphs.md
      - minibatches.md
      - config.md
      - studies.md
  - Solvers:
      - solvers.md
      - solvers/default.md
      - solvers/proximal-gradient.md
      - solvers/retraction.md
      - solvers/gauss-newton.md
      - solvers/composite.md
      - solvers/splitting.md
      - solvers/cones.md
      - solvers/counts.md
      - solvers/sampling.md
      - solvers/dssal1.md
  - Analysing data:
      - sparse-pca.md
      - large-data.md
      - sparse-cca.md
      - data-files.md
      - distributed.md
  - plugins.md
  - kernels.md
  - Measurements:
      - performance.md
      - papers.md
  - Reference:
      - reference/solving.md
      - reference/results.md
      - reference/penalties.md
      - reference/studies.md
      - reference/data.md
      - reference/methods.md
      - reference/toolkit.md
      - reference/problems.md
      - reference/geometries.md
      - reference/plugins.md
      - reference/applications.md
  - changelog.md
  - Development:
      - contributing.md
      - architecture.md

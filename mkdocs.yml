site_name: riemprox
theme: readthedocs
hooks: [docs/site_files.py]
exclude_docs: |
  /*.py
  __pycache__
validation:
  anchors: warn
nav:
  - Home: index.md
  - gallery.md
  - sparse-pca.md
  - data-files.md
  - concepts.md
  - stationarity.md
  - problems.md
  - minibatches.md
  - solvers.md
  - config.md
  - studies.md
  - plugins.md
  - distributed.md
  - performance.md
  - papers.md
  - api.md
  - architecture.md

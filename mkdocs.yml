site_name: spatialzoo
site_description: A PyMC model zoo for spatial regression
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/manual_pages.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: teal}
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^(start|check_support|has_mass|contains)$"]
            heading_level: 2
            line_length: 90
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - grammar.md
  - Guides:
      - guides/hedonic.md
      - guides/valuation.md
      - guides/disease_map.md
      - guides/panel.md
      - guides/binary.md
  - Responses:
      - errors.md
      - latent.md
      - gamlss.md
      - families.md
  - Terms:
      - formulas.md
      - smooths.md
      - space_time.md
      - kriging.md
      - scaling_factors.md
      - spatial_filter.md
  - Dependence:
      - graphs.md
      - autoregressive.md
      - panels.md
  - Fitting:
      - fitting.md
      - priors.md
      - instruments.md
      - warnings.md
  - Using a fit:
      - reporting.md
      - impacts.md
      - figures.md
      - prediction.md
      - comparing.md
      - hypothesis_tests.md
      - checks.md
      - saving.md
  - Your own PyMC model:
      - own_models.md
      - fields.md
  - Notebooks:
      - notebooks/quick_start.md
      - notebooks/valuation.md
      - notebooks/disease_map.md
      - notebooks/panels.md
      - notebooks/probit.md
      - notebooks/sar.md
      - notebooks/pspline.md
      - notebooks/gamlss.md
      - notebooks/scaling_factors.md
      - notebooks/spatial_filter.md
      - notebooks/comparison.md
  - API:
      - api/models.md
      - api/functions.md
      - api/weights.md
      - api/priors.md
      - api/families.md
      - api/plot.md
      - api/ops.md
      - api/data.md
  - More:
      - from_r.md
      - benchmarks.md
      - papers.md
      - replications.md
      - data.md
      - contributing.md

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
  - Models:
      - autoregressive.md
      - smooths.md
      - gamlss.md
      - space_time.md
      - kriging.md
      - panels.md
      - latent.md
      - scaling_factors.md
      - spatial_filter.md
      - errors.md
      - instruments.md
  - Building a model:
      - graphs.md
      - formulas.md
      - priors.md
      - families.md
  - Using a fit:
      - reporting.md
      - warnings.md
      - hypothesis_tests.md
      - comparing.md
      - impacts.md
      - figures.md
      - checks.md
      - prediction.md
      - saving.md
  - Your own PyMC model:
      - own_models.md
      - fields.md
  - Notebooks:
      - notebooks/quick_start.md
      - notebooks/sar.md
      - notebooks/pspline.md
      - notebooks/gamlss.md
      - notebooks/disease_map.md
      - notebooks/panels.md
      - notebooks/probit.md
      - notebooks/scaling_factors.md
      - notebooks/spatial_filter.md
      - notebooks/comparison.md
      - notebooks/valuation.md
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
      - data.md
      - contributing.md

site_name: crmodels
site_dir: .site
theme: readthedocs
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Start: [tutorial.md, choosing.md, switching.md]
  - Guide: [formulas.md, curves.md, regression.md, prediction.md, checks.md, firth.md, penalties.md, imputation.md,
      effects.md, pseudo.md, other-models.md, evaluation.md, planning.md, paper.md, reporting.md, saving.md]
  - Reference: [api.md, methods.md, validation.md, performance.md, limits.md, development.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warnings: false}
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false

site_name: varxl
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
validation:
  anchors: warn
nav:
  - Home: index.md
  - Forecasting a table: forecasting.md
  - Nowcasts and scenarios: nowcasting.md
  - One regression: tutorial.md
  - Choosing a penalty: penalties.md
  - Files and the command line: files.md
  - Saved fits: saving.md
  - Mathematics and timing: mathematics.md
  - Running on a cluster: cluster.md
  - Plugins: plugins.md
  - Coming from BigVAR: from-bigvar.md
  - Performance: performance.md
  - Replication: replication.md
  - API reference: api.md
  - Architecture: architecture.md

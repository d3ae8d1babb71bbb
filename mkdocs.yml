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
  - Forecast a file:
      - Forecasting a table: forecasting.md
      - Dates, holidays and x: dates.md
      - Files and the command line: files.md
      - Saved fits: saving.md
  - Nowcast and try a scenario:
      - Nowcasts and scenarios: nowcasting.md
  - Explain:
      - Who moves whom: explaining.md
  - Study a penalty:
      - One regression: tutorial.md
      - Choosing a penalty: penalties.md
      - Coming from BigVAR: from-bigvar.md
      - Running on a cluster: cluster.md
  - Write a plugin:
      - Writing a penalty: plugins.md
  - Reference:
      - API: api.md
      - Mathematics and timing: mathematics.md
      - Performance: performance.md
      - Replication: replication.md
      - Architecture: architecture.md

site_name: Index Pipelines
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
  /templates/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The system's fonts are used, so that the site fetches nothing from elsewhere.
  font: false
  features: [content.code.copy, navigation.footer]

plugins: [search]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/try-a-rule.md
      - tutorials/shadow-a-fund.md
      - tutorials/run-a-live-index.md
  - Guides:
      - guides/load-data.md
      - guides/fetch-data.md
      - guides/write-a-rulebook.md
      - guides/run-a-shipped-index.md
      - guides/build-a-family.md
      - guides/build-a-strategy-index.md
      - guides/explain-a-level.md
      - guides/reconcile.md
      - guides/use-python.md
      - guides/runbook.md
      - guides/correct-a-level.md
      - guides/record-a-decision.md
      - guides/deliver-client-files.md
      - guides/intraday-levels.md
      - guides/work-as-a-team.md
      - guides/use-the-api.md
      - guides/back-up-and-upgrade.md
      - guides/use-workers.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/settings.md
      - Data:
          - Input tables: reference/inputs.md
          - reference/loading.md
          - reference/downloads.md
          - reference/data-checks.md
          - reference/intraday.md
      - Rules:
          - reference/rulebooks.md
          - Rulebook fields: reference/rulebook-reference.md
          - reference/formulas.md
          - reference/corporate-actions.md
          - reference/segments.md
          - reference/strategies.md
          - reference/examples.md
      - Shipped indices:
          - reference/indices/risx.md
          - reference/indices/kix.md
          - reference/indices/ice-us.md
          - reference/indices/eurozone-banks.md
          - reference/indices/r-risk-based.md
      - Results:
          - Result tables: reference/results.md
          - reference/client-files.md
          - reference/analysis.md
          - reference/api.md
      - Operations:
          - reference/operations.md
          - reference/connections.md
          - reference/people.md
          - reference/record.md
          - reference/corrections.md
          - reference/recovery.md
          - reference/workers.md
  - Explanation:
      - explanation/levels.md
      - explanation/accuracy.md
      - explanation/performance.md
      - explanation/architecture.md
      - explanation/extending.md

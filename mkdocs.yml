site_name: qtoeplitz
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open as files
exclude_docs: "*.py*"
extra_css: [_site/wide.css]
not_in_nav: /source/
hooks: [docs/_site/hooks.py]
watch: [qtoeplitz, randomwalk, fluid]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/_site/short_docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            show_labels: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/choosing.md
      - guides/chains.md
      - guides/measures.md
      - guides/waiting-times.md
      - guides/call-centre.md
      - guides/measured-data.md
      - guides/sweeps.md
      - guides/time.md
      - guides/schedules.md
      - guides/large-network.md
      - guides/warnings.md
      - guides/ready-made.md
      - guides/walks.md
      - guides/fluid.md
      - guides/finite-blocks.md
      - guides/operators.md
      - guides/cqt-toolbox.md
      - gallery.md
  - Methods:
      - methods/overview.md
      - methods/modes.md
      - methods/kernel.md
      - methods/large-chains.md
      - methods/many-queues.md
      - methods/time.md
      - methods/fluid.md
      - methods/fluid-times.md
      - methods/fitting.md
      - methods/finite-blocks.md
      - methods/operators.md
      - sources.md
  - Reference:
      - reference/index.md
      - reference/chain.md
      - reference/laws.md
      - reference/times.md
      - reference/clocks.md
      - reference/walk.md
      - reference/models.md
      - reference/plots.md
      - reference/fluid.md
      - reference/operators.md
      - reference/finite.md
      - reference/errors.md
      - conventions.md
      - limits.md
  - Glossary: glossary.md
  - Benchmarks: benchmarks.md
  - Architecture: architecture.md

# `make site` builds this. tools/site_pages.py adds the home page and those under api/.
site_name: pbhdask
site_description: The merger rate of primordial black holes, alone and in growing halos
strict: true
use_directory_urls: false  # So that the pages also open from a folder, with no server.
hooks: [tools/site_pages.py]

nav:
  - Home: index.md
  - Using it:
      - limits.md
      - fit.md
      - spectrum.md
      - rate_model.md
      - inputs.md
      - cube.md
      - populations.md
      - observables.md
      - detectors.md
      - figures.md
      - encounters.md
      - scattering.md
      - clusters.md
      - dask.md
      - storage.md
  - The physics:
      - method.md
      - paper.md
      - limitations.md
  - Reference:
      - glossary.md
      - reference.md
      - api/pbhdask.md
      - api/accessor.md
      - api/plots.md
      - api/observe.md
      - performance.md
  - For contributors:
      - contributing.md
      - extending.md

theme:
  name: readthedocs
  highlightjs: false  # It would come from another host. Pygments colours the code instead.
extra_css: [manual.css]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight: { css_class: coloured }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

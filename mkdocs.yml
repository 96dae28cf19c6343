# The site, which `make docs` builds with Zensical.
site_name: xbias
use_directory_urls: false
docs_dir: build/manual
theme:
  font: false  # so that reading the site asks nothing of other hosts
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - station.md
      - flood.md
      - national.md
      - choosing.md
      - gallery.md
      - data.md
  - Correcting:
      - auto.md
      - persistence.md
      - methods.md
      - precipitation.md
      - temperature.md
      - multivariate.md
      - downscaling.md
      - pools.md
      - extremes.md
      - pet.md
  - Checking:
      - evaluation.md
      - verdict.md
      - plausibility.md
      - validation.md
      - indices.md
  - Files and grids:
      - inputs.md
      - stations.md
      - regridding.md
      - outputs.md
  - Large runs:
      - jobs.md
      - archives.md
      - remote.md
      - memory.md
      - clusters.md
      - performance.md
  - Reference:
      - reference/python.md
      - reference/accessor.md
      - reference/commands.md
      - reference/job-keys.md
      - reference/configs.md
      - glossary.md
      - xsdba.md
      - upgrading.md
  - The project:
      - architecture.md
      - contributing.md

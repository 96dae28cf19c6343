# The site, which `make docs` builds with Zensical.
site_name: xbias
use_directory_urls: false
docs_dir: build/manual
theme:
  font: false  # so that reading the site asks nothing of other hosts
  features: [navigation.footer, content.code.copy]
extra_css: [site.css]
markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - One station: station.md
      - A flood study: flood.md
      - national.md
      - Changes by catchment: catchments.md
      - recipes.md
      - xsdba.md
  - Correcting:
      - choosing.md
      - correcting.md
      - auto.md
      - precipitation.md
      - temperature.md
      - pet.md
      - persistence.md
      - multivariate.md
      - extremes.md
  - Checking:
      - evaluation.md
      - verdict.md
      - validation.md
      - plausibility.md
  - Products:
      - indices.md
      - regions.md
      - warming.md
      - hours.md
  - Files and grids:
      - inputs.md
      - stations.md
      - regridding.md
      - downscaling.md
      - Ungauged places: pools.md
      - outputs.md
  - Large runs:
      - jobs.md
      - archives.md
      - remote.md
      - memory.md
      - clusters.md
  - Skill and speed:
      - measurements.md
      - performance.md
      - data.md
  - Reference:
      - glossary.md
      - methods.md
      - reference/auto.md
      - reference/precipitation.md
      - reference/multivariate.md
      - reference/isimip.md
      - reference/downscaling.md
      - reference/extremes.md
      - reference/checks.md
      - reference/inputs.md
      - reference/stations.md
      - reference/regridding.md
      - reference/python.md
      - reference/accessor.md
      - reference/commands.md
      - reference/job-keys.md
      - reference/configs.md
  - The project:
      - upgrading.md
      - architecture.md
      - contributing.md

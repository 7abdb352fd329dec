# A conda environment for users and developers. Then: pip install --no-deps -e .
# tests/test_project.py keeps it in step with pyproject.toml.
name: spreg_boot
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - formulaic>=1.1,<2
  - joblib>=1.4
  - libpysal>=4.12
  - numpy>=2.0
  - pandas>=2.2.2
  - psutil>=5.9
  - scipy>=1.14
  - spreg>=1.9.0
  - threadpoolctl>=3.5
  - tqdm>=4.66
  # plus
  - esda
  - geopandas
  - matplotlib>=3.8.4
  # tests
  - distributed
  - hypothesis
  - linearmodels
  - mypy
  - polars
  - pytest
  - pytest-xdist
  - pyyaml
  - ruff
  # studies
  - statsmodels
  # docs
  - ipykernel
  - myst-nb
  - numpydoc
  - pydata-sphinx-theme
  - sphinx
  - pip
  - pip:
      - maketables
      - pyfixest
      - scpc-python

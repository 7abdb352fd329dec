# A conda environment for users and developers. Then: pip install --no-deps -e .
# tests/test_project.py keeps it in step with pyproject.toml.
name: spreg_boot
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - joblib>=1.4
  - libpysal>=4.12
  - numpy>=2.0
  - pandas>=2.2
  - scipy>=1.14
  - spreg>=1.9.0
  - threadpoolctl>=3.1
  - tqdm>=4.66
  # plus
  - esda
  - geopandas
  - matplotlib>=3.8
  # tests
  - distributed
  - mypy
  - pytest
  - pytest-xdist
  - pyyaml
  - ruff
  # docs
  - ipykernel
  - myst-nb
  - numpydoc
  - sphinx

# conda env create -f environment.yml, from the top folder. For a GPU, add cupy to the list.
name: gpukrige
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - beautifulsoup4>=4.13.1
  - cloudpickle>=3.0
  - dask-core>=2025.5.1
  - fsspec>=2025.5.1
  - lazy-loader>=0.4
  - llvmlite>=0.44
  - matplotlib-base>=3.10
  - numba>=0.61.2
  - numcodecs>=0.15
  - numpy>=2.0
  - pandas>=2.2.3
  - psutil>=6.0
  - pyproj>=3.7
  - rich>=13.9
  - scipy>=1.14.1
  - threadpoolctl>=3.5
  - typer>=0.18
  - xarray>=2025.7.1
  - xopen>=2.0.2
  - zarr>=3.1.6
  - distributed>=2025.5.1
  - geopandas>=1.0.1
  - rioxarray>=0.19
  - laspy>=2.5.4
  - lazrs-python>=0.6.1
  - netcdf4>=1.7.3
  - s3fs>=2025.5.1
  - scikit-learn>=1.6
  - pyarrow>=18
  - python-calamine>=0.3
  - pip
  - pip:
      - --editable .

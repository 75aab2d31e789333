# For macOS, other processors and clusters. From the top of the checkout:
#
#     conda env create -f docker/environment.yml
#     conda activate dhfem
#     pip install --no-deps .
name: dhfem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4>=1.7
  - numpy>=2.0
  - pyvista>=0.47
  - scipy>=1.15
  - setuptools>=70
  - tomli-w>=1.0
  - python-gmsh
  - pip

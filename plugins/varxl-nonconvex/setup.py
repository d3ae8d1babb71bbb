"""The compiled solver. Everything else is declared in pyproject.toml."""

import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

flags = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0"]
descent = Extension(
    "varxl_nonconvex._descent", ["varxl_nonconvex/_descent.pyx"], extra_compile_args=flags
)
setup(ext_modules=cythonize([descent], build_dir="build/cython"))

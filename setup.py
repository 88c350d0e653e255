"""pyproject.toml cannot name a cffi module, so that alone is here."""

from setuptools import setup

setup(cffi_modules=["bms_core/gauge/build.py:ffi"])

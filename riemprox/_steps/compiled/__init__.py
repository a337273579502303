"""Specializations of a geometry and a penalty on the kernels, behind the same contracts."""

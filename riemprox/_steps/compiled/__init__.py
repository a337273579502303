"""The compiled path: a geometry, a penalty and steps that run on the C++ kernels, behind the usual interfaces."""

# Compiles riemprox/_kernels/passes.py with Pythran. If that fails, pip installs the package without it.
cmake_minimum_required(VERSION 3.18...4.0)
project(riemprox LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import pythran; print(pythran.get_include(), end='')"
  OUTPUT_VARIABLE pythran_headers)

set(source ${PROJECT_SOURCE_DIR}/riemprox/_kernels/passes.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
file(SHA256 ${source} digest)
string(SUBSTRING ${digest} 0 8 digest)
set(name _riemprox_passes_${digest})
add_custom_command(
  OUTPUT ${name}.cpp
  COMMAND ${Python_EXECUTABLE} -m pythran.run -E ${source} -o ${name}.cpp --config compiler.blas=none
  DEPENDS ${source})

# No -march, so that a wheel runs on any processor of its platform. No -ffast-math, since NaN must reach the solver.
python_add_library(${name} MODULE WITH_SOABI ${name}.cpp)
set_target_properties(${name} PROPERTIES CXX_STANDARD 17 CXX_VISIBILITY_PRESET hidden CXX_SCAN_FOR_MODULES OFF)
target_compile_definitions(${name} PRIVATE ENABLE_PYTHON_MODULE __PYTHRAN__=3 PYTHRAN_BLAS_NONE USE_XSIMD)
target_include_directories(${name} SYSTEM PRIVATE ${pythran_headers} ${Python_NumPy_INCLUDE_DIRS})
install(TARGETS ${name} LIBRARY DESTINATION .)

# Builds riemprox._kernels._native. pip runs this through scikit-build-core, and installs pure Python if it fails.
cmake_minimum_required(VERSION 3.18...4.0)
project(riemprox LANGUAGES CXX)

option(RIEMPROX_STRICT "Treat warnings as errors" OFF)
option(RIEMPROX_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "The kernels use the vector extensions of GCC and Clang. On Windows, use clang-cl.")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Gives a target flags in GCC's spelling, which clang-cl takes behind a prefix.
function(add_flags target)
  if(MSVC)
    list(TRANSFORM ARGN PREPEND "/clang:")
  endif()
  target_compile_options(${target} PRIVATE ${ARGN})
endfunction()

function(add_checks target)
  if(RIEMPROX_STRICT)
    add_flags(${target} -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
  endif()
endfunction()

if(RIEMPROX_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

set(source riemprox/_kernels/src)
nanobind_add_module(_native NB_DOMAIN riemprox NB_SUPPRESS_WARNINGS
  ${source}/bindings.cpp ${source}/instruction_sets.cpp ${source}/threads.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)
add_checks(_native)

# One build of the kernels, in a namespace of this name. Further arguments are its flags.
function(add_kernels name)
  add_library(${name} OBJECT ${source}/kernels.cpp)
  target_compile_definitions(${name} PRIVATE INSTRUCTION_SET=${name})
  # No -ffast-math: NaN and infinity must reach the solver, which reports them.
  add_flags(${name} -ffp-contract=fast -fno-math-errno ${ARGN})
  add_checks(${name})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" TARGETS_X86_64)
if(TARGETS_X86_64)
  target_compile_definitions(_native PRIVATE RIEMPROX_X86_64)
  # The oldest comes first. Of an inline function that they share, the linker keeps the first copy, which all can run.
  add_kernels(x86_64_v2 -march=x86-64-v2)
  add_kernels(x86_64_v3 -march=x86-64-v3)
  add_kernels(x86_64_v4 -march=x86-64-v4 -mprefer-vector-width=512)
else()
  add_kernels(generic)
endif()

install(TARGETS _native LIBRARY DESTINATION riemprox/_kernels)

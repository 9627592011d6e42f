cmake_minimum_required(VERSION 3.26)
project(obstat LANGUAGES C)

option(OBSTAT_WERROR "Treat compiler warnings as errors" OFF)
option(OBSTAT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
# scikit-build-core names the stable ABI only where the interpreter has one.
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module
             ${SKBUILD_SABI_COMPONENT})
if(SKBUILD_SABI_COMPONENT)
  set(abi USE_SABI ${SKBUILD_SABI_VERSION})
endif()

# cffi reads the header itself, less the preprocessor lines that it cannot parse.
set(header "${CMAKE_CURRENT_SOURCE_DIR}/obstat.h")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${header}")
file(READ "${header}" declarations)
string(REGEX REPLACE "#(ifndef|endif|include|define OBSTAT_H)[^\n]*" ""
       declarations "${declarations}")
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/cdef.h" "${declarations}")
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/prelude.h" "#include \"obstat.h\"\n")
add_custom_command(
  OUTPUT binding.c
  COMMAND Python::Interpreter -m cffi.gen_src read-sources
          _obstat_native cdef.h prelude.h binding.c
  DEPENDS "${header}"
  VERBATIM)

file(GLOB kernels CONFIGURE_DEPENDS "*.c")
python_add_library(_obstat_native MODULE ${abi} WITH_SOABI
                   "${CMAKE_CURRENT_BINARY_DIR}/binding.c" ${kernels})
target_include_directories(_obstat_native PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}")
set_target_properties(_obstat_native PROPERTIES
  C_STANDARD 11 C_STANDARD_REQUIRED ON C_VISIBILITY_PRESET hidden)

if(NOT MSVC)
  # Fused multiply-adds would make results depend on the processor.
  target_compile_options(_obstat_native PRIVATE
    -Wall -Wextra -Wvla -ffp-contract=off -fno-math-errno -fopenmp-simd
    $<$<BOOL:${OBSTAT_WERROR}>:-Werror>)
  target_link_libraries(_obstat_native PRIVATE m)
endif()

if(OBSTAT_SANITIZE)
  set(checks -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_obstat_native PRIVATE ${checks} -O1 -g)
  target_link_options(_obstat_native PRIVATE ${checks})
endif()

# A top-level module, so that Python started in a checkout still finds it.
install(TARGETS _obstat_native DESTINATION .)

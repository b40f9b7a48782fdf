# Install the Python source beside the generated messages, which share the package's name.
# ament_python_install_package cannot: rosidl has already called it for that name.

set(package_destination "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")

# rosidl installs an empty __init__.py. Make it ours, so that the order of installing is no matter.
configure_file(qec_ros/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)

# File by file, so that nothing that `make` generated in this checkout comes along.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/qec_ros"
  qec_ros/*.py qec_ros/*.pyi qec_ros/py.typed)
list(FILTER sources EXCLUDE REGEX "^msg/")
foreach(source ${sources})
  cmake_path(GET source PARENT_PATH folder)
  install(FILES "qec_ros/${source}" DESTINATION "${package_destination}/${folder}")
endforeach()

# The compiled ciphers need 128-bit integers. Without them, the Python ciphers do the same work.
include(CheckTypeSize)
check_type_size("unsigned __int128" UINT128 LANGUAGE C)
if(HAVE_UINT128)
  file(GLOB cipher_sources CONFIGURE_DEPENDS qec_ros/ciphers/csrc/*.c)
  python3_add_library(_native MODULE WITH_SOABI ${cipher_sources})
  # -O2 here, because colcon builds without optimisation unless it is told otherwise.
  target_compile_options(_native PRIVATE -O2 -ffp-contract=off -fvisibility=hidden -Wall -Wextra)
  target_link_libraries(_native PRIVATE m)
  install(TARGETS _native DESTINATION "${package_destination}/ciphers")
endif()

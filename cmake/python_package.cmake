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

# Install each script that pyproject.toml declares where `ros2 run` looks, and `qec` on PATH too.

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml)
set(declaration "^([a-z_]+) = \"(qec_ros[a-z_.]+):([a-z_]+)\"$")
file(STRINGS pyproject.toml scripts REGEX "${declaration}")
foreach(script ${scripts})
  string(REGEX REPLACE "${declaration}" "\\1" name "${script}")
  string(REGEX REPLACE "${declaration}" "\\2" module "${script}")
  string(REGEX REPLACE "${declaration}" "\\3" function "${script}")
  configure_file(cmake/executable.in executables/${name} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/qec" DESTINATION bin)

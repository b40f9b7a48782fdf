# `colcon test` runs the whole pytest suite against the installed package.

find_package(ament_cmake_pytest REQUIRED)

# Run from the build folder: in the checkout, Python would find qec_ros without its messages.
ament_add_pytest_test(pytest test
  WORKING_DIRECTORY "${PROJECT_BINARY_DIR}"
  ENV PYTHONDONTWRITEBYTECODE=1
  TIMEOUT 3600
)

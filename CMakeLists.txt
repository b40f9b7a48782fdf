cmake_minimum_required(VERSION 3.20)
project(qec_ros C CXX)

option(QEC_ROS_MESSAGES_ONLY "Build only the messages; for setup.py, which does the rest" OFF)

find_package(ament_cmake REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(rosidl_default_generators REQUIRED)

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages})
ament_export_dependencies(rosidl_default_runtime)

if(NOT QEC_ROS_MESSAGES_ONLY)
  file(GLOB shared_folders CONFIGURE_DEPENDS config description launch)
  install(DIRECTORY ${shared_folders} DESTINATION share/${PROJECT_NAME}
    PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)
  include(cmake/python_package.cmake)
  include(cmake/executables.cmake)
  if(BUILD_TESTING)
    include(cmake/tests.cmake)
  endif()
endif()

ament_package()

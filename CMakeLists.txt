cmake_minimum_required(VERSION 3.20)
project(sqp_lpv_mpc_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS wheels export include directories of the machine that built them.
foreach(dependency builtin_interfaces std_msgs)
  set(target ${dependency}::${dependency}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(directories ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(directories)
      list(FILTER directories EXCLUDE REGEX "^/opt/python/|^/tmp/")
      set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${directories}")
    endif()
  endif()
endforeach()

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# ament_python_install_package would clash with the generated package of the same name.
ament_get_python_install_dir(python_directory)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_directory}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY msg DESTINATION ${python_directory}/${PROJECT_NAME}/data)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

function(install_script name module destination)
  file(RELATIVE_PATH up /${destination} /)
  configure_file(resource/script.py.in scripts/${name} @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/scripts/${name} DESTINATION ${destination})
endfunction()

foreach(node mocap_bridge estimator mpcc car_interface simulator viewer recorder player)
  install_script(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()
install_script(plan_launch nodes.launch.planner lib/${PROJECT_NAME})
install_script(sqp-lpv-mpc cli.main bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

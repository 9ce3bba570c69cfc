# The kernel, and each model that was exported to this folder.
file(GLOB models "${CMAKE_CURRENT_LIST_DIR}/*_model.c" "${CMAKE_CURRENT_LIST_DIR}/*_check.c")

if(ESP_PLATFORM)
    idf_component_register(SRCS pyclass.c ${models} INCLUDE_DIRS .)
    return()
endif()

cmake_minimum_required(VERSION 3.13)
project(pyclass C)

add_library(pyclass STATIC pyclass.c ${models})
target_include_directories(pyclass PUBLIC "${CMAKE_CURRENT_LIST_DIR}")
target_compile_features(pyclass PRIVATE c_std_99)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
    # With these, a linker can drop what the firmware never calls.
    target_compile_options(pyclass PRIVATE -ffunction-sections -fdata-sections)
    target_link_libraries(pyclass PUBLIC m)
endif()

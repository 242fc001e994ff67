# Builds the layer and its manifest. An engine takes it in with add_subdirectory, or builds this folder alone.
cmake_minimum_required(VERSION 3.16)
project(vkledger_layer C)

option(VKLEDGER_WARNINGS_AS_ERRORS "Fail the layer's build on any warning" OFF)
if(CMAKE_C_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "Build the layer with clang-cl, clang or mingw-w64. Its DLL loads into any program.")
endif()

# Only the headers are needed: a layer does not link to the loader.
find_path(VKLEDGER_VULKAN_HEADERS vulkan/vk_layer.h HINTS "$ENV{VULKAN_SDK}/include" "$ENV{VULKAN_SDK}/Include")
if(NOT VKLEDGER_VULKAN_HEADERS)
  message(FATAL_ERROR "The layer needs Vulkan's headers, 1.3 or later. Set VULKAN_SDK or VKLEDGER_VULKAN_HEADERS.")
endif()
find_package(Threads REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(VkLayer_vkledger MODULE ${sources})
# The generator expression keeps the library beside its manifest in builds of several configurations.
set_target_properties(VkLayer_vkledger PROPERTIES
  C_STANDARD 11
  C_VISIBILITY_PRESET hidden
  LIBRARY_OUTPUT_DIRECTORY "$<1:${CMAKE_CURRENT_BINARY_DIR}>")
target_compile_definitions(VkLayer_vkledger PRIVATE _GNU_SOURCE _FILE_OFFSET_BITS=64)
target_include_directories(VkLayer_vkledger PRIVATE ../include)
target_include_directories(VkLayer_vkledger SYSTEM PRIVATE "${VKLEDGER_VULKAN_HEADERS}")
target_link_libraries(VkLayer_vkledger PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
if(VKLEDGER_WARNINGS_AS_ERRORS)
  target_compile_options(VkLayer_vkledger PRIVATE -Wall -Wextra -Werror)
endif()

# A player has none of mingw-w64's DLLs.
if(MINGW)
  target_link_options(VkLayer_vkledger PRIVATE -static)
endif()

if(WIN32)
  set_target_properties(VkLayer_vkledger PROPERTIES PREFIX "")
  set(LIBRARY_PATH ".\\\\VkLayer_vkledger.dll")
else()
  set(LIBRARY_PATH "./libVkLayer_vkledger.so")
endif()
configure_file(manifest.json.in VkLayer_vkledger.json @ONLY)

install(TARGETS VkLayer_vkledger LIBRARY DESTINATION vkledger)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/VkLayer_vkledger.json" DESTINATION vkledger)

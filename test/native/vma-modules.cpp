// Built twice: with LIBRARY as a library that exports two functions, and without as the program that loads it.
#if defined(_WIN32) && defined(LIBRARY)
#include <windows.h>
#endif
#include "vma-device.h"

static VmaAllocation allocate(VmaAllocator allocator, VkDeviceSize size) {
  const VkBufferCreateInfo description = vertexBuffer(size);
  const VmaAllocationCreateInfo options = {};
  VkBuffer buffer;
  VmaAllocation allocation;
  OK(vmaCreateBuffer(allocator, &description, &options, &buffer, &allocation, nullptr));
  return allocation;
}

#ifdef LIBRARY
#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

EXPORT void replaceInLibrary(VmaAllocator allocator, VmaAllocation old) {
  allocate(allocator, 2048);
  vmaFreeMemory(allocator, old);
}

EXPORT VmaAllocator createInLibrary(const VmaAllocatorCreateInfo* info) {
  VmaAllocator allocator;
  OK(vmaCreateAllocator(info, &allocator));
  return allocator;
}
#else
#ifdef _WIN32
// Names that <windows.h> would have taken. It may still follow.
static const int near = 1, TRANSPARENT = near;
#include <limits>
static_assert(std::numeric_limits<int>::max() > TRANSPARENT, "");
#include <windows.h>
#define FIND(name) reinterpret_cast<void*>(GetProcAddress(LoadLibraryA(argv[1]), name))
#else
#include <dlfcn.h>
#define FIND(name) dlsym(dlopen(argv[1], RTLD_NOW | RTLD_LOCAL), name)
#endif

int main(int, char** argv) {
  const auto replace = reinterpret_cast<void (*)(VmaAllocator, VmaAllocation)>(FIND("replaceInLibrary"));
  const auto create = reinterpret_cast<VmaAllocator (*)(const VmaAllocatorCreateInfo*)>(FIND("createInLibrary"));
  const VmaAllocatorCreateInfo info = openDevice();
  vkledger::recordTo(argv[2]);
  VmaAllocator allocators[2];
  OK(vmaCreateAllocator(&info, allocators));
  allocators[1] = create(&info);
  for (VmaAllocator allocator : allocators) {
    replace(allocator, allocate(allocator, 1024));
    vmaDestroyAllocator(allocator);
  }
  vmaDestroyAllocator(nullptr);
}
#endif

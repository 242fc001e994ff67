// What came after VMA 3.3, and after the oldest Vulkan headers that the tests run with.
#include <vk_mem_alloc.h>

// With VMA 3.3, the test adds `minAlignment` to a copy of its header, and these stand in for the new functions.
#ifndef VMA_VERSION
#define VMA_VERSION VK_MAKE_VERSION(3, 4, 0)
#define STAND_IN(name, function)                                                                                    \
  template <class Info, class... Results>                                                                           \
  VkResult name(VmaAllocator allocator, Info info, const VmaAllocationCreateInfo* given, void*, Results... results) { \
    VmaAllocationCreateInfo options = *given;                                                                       \
    options.flags |= VMA_ALLOCATION_CREATE_DEDICATED_MEMORY_BIT;                                                    \
    return function(allocator, info, &options, results...);                                                         \
  }
STAND_IN(vmaAllocateDedicatedMemory, vmaAllocateMemory)
STAND_IN(vmaCreateDedicatedBuffer, vmaCreateBuffer)
STAND_IN(vmaCreateDedicatedImage, vmaCreateImage)
#endif

#include "vma-device.h"

int main() {
  const VmaAllocatorCreateInfo info = openDevice();
  VmaAllocator allocator;
  OK(vmaCreateAllocator(&info, &allocator));
  VmaAllocationCreateInfo options = {};
  VmaAllocation allocation;
  const VkMemoryRequirements needs = {512, 256, 1};
  OK(vmaAllocateDedicatedMemory(allocator, &needs, &options, nullptr, &allocation, nullptr));

  VkBufferCreateInfo description = vertexBuffer(1024);
  VkBuffer buffer;
  OK(vmaCreateDedicatedBuffer(allocator, &description, &options, nullptr, &buffer, &allocation, nullptr));

  VkImageCreateInfo picture = {};
  picture.sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO;
  picture.imageType = VK_IMAGE_TYPE_2D;
  picture.format = VK_FORMAT_R8G8B8A8_UNORM;
  picture.mipLevels = picture.arrayLayers = 1;
  picture.samples = VK_SAMPLE_COUNT_1_BIT;
  picture.usage = VK_IMAGE_USAGE_SAMPLED_BIT;
  VkImage image;
  // Both take the same number of bytes.
  for (const VkExtent3D extent : {VkExtent3D{64, 128, 1}, VkExtent3D{128, 64, 1}}) {
    picture.extent = extent;
    OK(vmaCreateDedicatedImage(allocator, &picture, &options, nullptr, &image, &allocation, nullptr));
  }

  struct { int32_t type; const void* next; uint64_t usage; } flags2 = {1000470006, nullptr, (uint64_t(1) << 33) | 0x20};
  const VkExternalMemoryBufferCreateInfo first = {VK_STRUCTURE_TYPE_EXTERNAL_MEMORY_BUFFER_CREATE_INFO, &flags2, 0};
  description.usage = 0;
  description.pNext = &first;
  options.minAlignment = 4096;
  OK(vmaCreateBuffer(allocator, &description, &options, &buffer, &allocation, nullptr));
  vmaDestroyAllocator(allocator);
}

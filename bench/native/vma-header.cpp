// Makes 150,000 buffers through VMA, with at most argv[1] of them live, and prints the loop's CPU time.
#define VMA_IMPLEMENTATION
#include "../../test/native/vma-device.h"

#include <ctime>

int main(int, char** argv) {
  const VmaAllocatorCreateInfo info = openDevice();
  std::vector<std::pair<VkBuffer, VmaAllocation>> buffers(std::atoi(argv[1]));
  const std::clock_t start = std::clock();
  VmaAllocator allocator;
  OK(vmaCreateAllocator(&info, &allocator));
  VmaAllocationCreateInfo options = {};
  options.usage = VMA_MEMORY_USAGE_AUTO;
  uint32_t seed = 1;
  for (size_t step = 0; step < 150000; ++step) {
    seed = seed * 1664525 + 1013904223;
    auto& buffer = buffers[step < buffers.size() ? step : (seed >> 8) % buffers.size()];
    if (buffer.first) vmaDestroyBuffer(allocator, buffer.first, buffer.second);
    const VkBufferCreateInfo description = vertexBuffer(256 * (1 + (seed >> 27)));
    OK(vmaCreateBuffer(allocator, &description, &options, &buffer.first, &buffer.second, nullptr));
  }
  for (const auto& buffer : buffers) vmaDestroyBuffer(allocator, buffer.first, buffer.second);
  vmaDestroyAllocator(allocator);
  std::printf("%f\n", 1000.0 * static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
}

// Ends an allocator in the way that argv[1] names. With "assert" after it, it dies where VMA would assert.
#include "vma-device.h"

static bool asserts;

int main(int argc, char** argv) {
  const std::string ending = argv[1];
  VmaAllocatorCreateInfo info = openDevice();
  VmaDeviceMemoryCallbacks callbacks = {};
  callbacks.pfnAllocate = [](VmaAllocator self, uint32_t, VkDeviceMemory, VkDeviceSize, void*) {
    vkledger::mark(self, "new block");
  };
  callbacks.pfnFree = [](VmaAllocator self, uint32_t, VkDeviceMemory, VkDeviceSize, void*) {
    vkledger::mark(self, "block freed");
    if (asserts) std::abort();
  };
  info.pDeviceMemoryCallbacks = &callbacks;
  VmaAllocator allocator;
  OK(vmaCreateAllocator(&info, &allocator));
  const VmaPoolCreateInfo poolInfo = {};
  VmaAllocationCreateInfo options = {};
  if (ending == "pool") OK(vmaCreatePool(allocator, &poolInfo, &options.pool));
  const VkMemoryRequirements needs = {4096, 256, 1};
  VmaAllocation allocation;
  OK(vmaAllocateMemory(allocator, &needs, &options, &allocation, nullptr));
  if (ending == "unwrapped") (vmaFreeMemory)(allocator, allocation);
  asserts = argc > 2;
  vmaDestroyPool(allocator, options.pool);
  vmaDestroyAllocator(allocator);
}

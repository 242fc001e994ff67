// Uses VMA in every way that the header records. At each label it saves VMA's own dump as LABEL.json.
#include "vma-device.h"

#include <csignal>
#include <thread>

static VmaAllocator allocator;
static std::atomic<int> liveBlocks{0};

struct Buffer {
  VkBuffer handle;
  VmaAllocation allocation;
};

static void dump(const char* label) {
  char* text;
  vmaBuildStatsString(allocator, &text, VK_TRUE);
  std::FILE* file = std::fopen((std::string(label) + ".json").c_str(), "w");
  std::fputs(text, file);
  std::fclose(file);
  vmaFreeStatsString(allocator, text);
  vkledger::mark(allocator, label);
}

static VkResult tryBuffer(VkDeviceSize size, VmaAllocationCreateFlags flags, VmaPool pool, Buffer& buffer) {
  VkBufferCreateInfo info = {};
  info.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO;
  info.size = size;
  info.usage = VK_BUFFER_USAGE_VERTEX_BUFFER_BIT;
  VmaAllocationCreateInfo options = {};
  options.usage = VMA_MEMORY_USAGE_AUTO_PREFER_HOST;
  options.flags = flags | VMA_ALLOCATION_CREATE_HOST_ACCESS_SEQUENTIAL_WRITE_BIT;
  options.pool = pool;
  options.priority = 0.25f;
  return vmaCreateBuffer(allocator, &info, &options, &buffer.handle, &buffer.allocation, nullptr);
}

static Buffer makeBuffer(VkDeviceSize size, VmaAllocationCreateFlags flags = 0, VmaPool pool = nullptr) {
  Buffer buffer;
  OK(tryBuffer(size, flags, pool, buffer));
  return buffer;
}

static void churn(uint32_t seed) {
  Buffer buffers[16] = {};
  for (int step = 0; step < 300; ++step) {
    seed = seed * 1664525 + 1013904223;
    Buffer& buffer = buffers[seed >> 28];
    vmaDestroyBuffer(allocator, buffer.handle, buffer.allocation);
    buffer = makeBuffer(1 + (seed >> 12) % 60000, step % 50 ? 0 : VMA_ALLOCATION_CREATE_DEDICATED_MEMORY_BIT);
  }
  for (Buffer& buffer : buffers) vmaDestroyBuffer(allocator, buffer.handle, seed++ % 4 ? buffer.allocation : nullptr);
}

static void defragment(VmaPool pool) {
  VmaDefragmentationInfo info = {};
  info.flags = VMA_DEFRAGMENTATION_FLAG_ALGORITHM_FULL_BIT;
  info.pool = pool;
  info.maxAllocationsPerPass = 4;
  VmaDefragmentationContext context;
  OK(vmaBeginDefragmentation(allocator, &info, &context));
  VmaDefragmentationPassMoveInfo pass;
  for (int moves = 0; vmaBeginDefragmentationPass(allocator, context, &pass) == VK_INCOMPLETE;) {
    for (uint32_t index = 0; index < pass.moveCount; ++index, ++moves) {
      if (moves == 2) pass.pMoves[index].operation = VMA_DEFRAGMENTATION_MOVE_OPERATION_DESTROY;
      if (moves == 9) pass.pMoves[index].operation = VMA_DEFRAGMENTATION_MOVE_OPERATION_IGNORE;
    }
    if (vmaEndDefragmentationPass(allocator, context, &pass) == VK_SUCCESS) break;
  }
  vmaEndDefragmentation(allocator, context, nullptr);
}

static void usePools() {
  VmaPoolCreateInfo info = {};
  info.blockSize = 16384;
  info.minBlockCount = 1;
  info.maxBlockCount = 12;
  VmaPool pool, ring;
  OK(vmaCreatePool(allocator, &info, &pool));
  vmaSetPoolName(allocator, pool, "pages");
  VmaAllocationCreateInfo options = {};
  options.pool = pool;
  const VkMemoryRequirements page = {2048, 256, 1};
  VmaAllocation pages[90], more[20];
  OK(vmaAllocateMemoryPages(allocator, &page, &options, 90, pages, nullptr));
  CHECK(vmaAllocateMemoryPages(allocator, &page, &options, 20, more, nullptr) == VK_ERROR_OUT_OF_DEVICE_MEMORY);
  for (int index = 0; index < 90; index += 3) vmaFreeMemoryPages(allocator, 2, pages + index);
  dump("fragmented");
  defragment(pool);
  dump("defragmented");

  info.flags = VMA_POOL_CREATE_LINEAR_ALGORITHM_BIT;
  info.maxBlockCount = 1;
  OK(vmaCreatePool(allocator, &info, &ring));
  std::string longerThanRow = "a";
  for (int count = 0; count < 3000; ++count) longerThanRow += "\xc3\xa9";
  vmaSetPoolName(allocator, ring, longerThanRow.c_str());
  Buffer refused, upper = makeBuffer(1024, VMA_ALLOCATION_CREATE_UPPER_ADDRESS_BIT, ring);
  CHECK(tryBuffer(16000, 0, ring, refused) == VK_ERROR_OUT_OF_DEVICE_MEMORY);
  vmaDestroyBuffer(allocator, upper.handle, upper.allocation);
  vmaDestroyPool(allocator, ring);
}

static void useResources() {
  VkImageCreateInfo info = {};
  info.sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO;
  info.imageType = VK_IMAGE_TYPE_2D;
  info.format = VK_FORMAT_R8G8B8A8_UNORM;
  info.extent = {64, 32, 1};
  info.mipLevels = info.arrayLayers = 1;
  info.samples = VK_SAMPLE_COUNT_1_BIT;
  info.usage = VK_IMAGE_USAGE_SAMPLED_BIT;
  VmaAllocationCreateInfo options = {};
  options.usage = VMA_MEMORY_USAGE_GPU_ONLY;
  VkImage image;
  VmaAllocation texture, second, third;
  OK(vmaCreateImage(allocator, &info, &options, &image, &texture, nullptr));
  vmaSetAllocationName(allocator, texture, "a \"quoted\\\" name\nin caf\xc3\xa9");
  OK(vmaAllocateMemoryForImage(allocator, image, &options, &second, nullptr));
  Buffer mapped = makeBuffer(1000);
  OK(vmaAllocateMemoryForBuffer(allocator, mapped.handle, &options, &third, nullptr));
  void* data;
  OK(vmaMapMemory(allocator, mapped.allocation, &data));
  dump("resources");
  vmaUnmapMemory(allocator, mapped.allocation);
  // In parentheses the name is VMA's own, as in a file that forgot the header.
  (vmaFreeMemory)(allocator, second);
  OK(vmaAllocateMemoryForImage(allocator, image, &options, &second, nullptr));
  vmaFreeMemory(allocator, third);
}

static void die() {
#ifdef _WIN32
  std::_Exit(9);
#else
  std::raise(SIGKILL);
#endif
}

int main(int argc, char**) {
  VmaAllocatorCreateInfo info = openDevice();
  VmaDeviceMemoryCallbacks callbacks = {};
  callbacks.pfnAllocate = [](VmaAllocator, uint32_t, VkDeviceMemory, VkDeviceSize, void*) { ++liveBlocks; };
  callbacks.pfnFree = [](VmaAllocator, uint32_t, VkDeviceMemory, VkDeviceSize, void*) { --liveBlocks; };
  info.pDeviceMemoryCallbacks = &callbacks;
  info.preferredLargeHeapBlockSize = 1 << 20;
  OK(vmaCreateAllocator(&info, &allocator));

  useResources();
  if (argc > 1) die();
  vmaSetCurrentFrameIndex(allocator, 7);
  std::vector<std::thread> threads;
  for (uint32_t seed = 1; seed <= 4; ++seed) threads.emplace_back(churn, seed);
  for (std::thread& thread : threads) thread.join();
  dump("threads");
  usePools();
  dump("end");

  VmaTotalStatistics statistics;
  vmaCalculateStatistics(allocator, &statistics);
  CHECK(liveBlocks == static_cast<int>(statistics.total.statistics.blockCount));
  // What is left is leaked on purpose.
  vmaDestroyAllocator(allocator);
}

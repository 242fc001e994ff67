// vma-threads THREADS BUFFERS LIVE: an engine on plain VMA. Each thread makes BUFFERS buffers, of which LIVE are alive
// at a time, and leaks one in every 10,000. It prints the CPU milliseconds of that work.
#define VMA_IMPLEMENTATION
#include <vk_mem_alloc.h>

#include <cstdio>
#include <ctime>
#include <thread>
#include <vector>

#define MUST(call) ((call) == VK_SUCCESS ? void() : (std::fprintf(stderr, "%s failed\n", #call), std::exit(3)))

struct Buffer {
  VkBuffer handle = VK_NULL_HANDLE;
  VmaAllocation allocation = nullptr;
};

static VmaAllocator allocator;

static Buffer createBuffer(VkDeviceSize size) {
  VkBufferCreateInfo info = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, nullptr, 0, size, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
  VmaAllocationCreateInfo options = {0, VMA_MEMORY_USAGE_AUTO};
  Buffer buffer;
  MUST(vmaCreateBuffer(allocator, &info, &options, &buffer.handle, &buffer.allocation, nullptr));
  return buffer;
}

static void spawnParticles() {
  createBuffer(64 * 1024); // forgets its buffer
}

static void streamMeshes(uint32_t seed, size_t count, size_t live) {
  std::vector<Buffer> meshes(live);
  for (size_t step = 0; step < count; step++) {
    seed = seed * 1664525 + 1013904223;
    Buffer &mesh = meshes[step < live ? step : (seed >> 8) % live];
    vmaDestroyBuffer(allocator, mesh.handle, mesh.allocation);
    mesh = createBuffer(256 * (1 + (seed >> 27)));
    if (step % 10000 == 0) spawnParticles();
  }
  for (const Buffer &mesh : meshes) vmaDestroyBuffer(allocator, mesh.handle, mesh.allocation);
}

int main(int, char **words) {
  VmaAllocatorCreateInfo info = {};
  VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO};
  info.vulkanApiVersion = application.apiVersion = VK_API_VERSION_1_1;
  VkInstanceCreateInfo instance = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, nullptr, 0, &application};
  MUST(vkCreateInstance(&instance, nullptr, &info.instance));
  uint32_t one = 1;
  vkEnumeratePhysicalDevices(info.instance, &one, &info.physicalDevice);
  const float priority = 1;
  VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, nullptr, 0, 0, 1, &priority};
  VkDeviceCreateInfo device = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, nullptr, 0, 1, &queue};
  MUST(vkCreateDevice(info.physicalDevice, &device, nullptr, &info.device));

  const std::clock_t start = std::clock();
  MUST(vmaCreateAllocator(&info, &allocator));
  std::vector<std::thread> threads;
  for (int index = 0; index < std::atoi(words[1]); index++) {
    threads.emplace_back(streamMeshes, index, std::atol(words[2]), std::atol(words[3]));
  }
  for (std::thread &thread : threads) thread.join();
  vmaDestroyAllocator(allocator);
  std::printf("%f\n", 1000.0 * static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);

  vkDestroyDevice(info.device, nullptr);
  vkDestroyInstance(info.instance, nullptr);
}

// Native VMA on the same calls as the JavaScript benchmarks. Each answer is one line of JSON.
//   vma churn virtual|memory|buffer GRANULARITY LIVE PAIRS      (a round for each line of input, then its memory)
//   vma defragment LIVE
//   vma pack < operations         ("a ID SIZE ALIGN b|i", "f ID" or "n", one a line; "d FLAGS" ends with a defragmentation)
//   vma calls < operations        ("a ID SIZE", "f ID", "n FRAME", "m ID" to map, "c ID" to copy, "r" to count from here)
#define VMA_IMPLEMENTATION
#define VMA_STATIC_VULKAN_FUNCTIONS 0
#define VMA_DYNAMIC_VULKAN_FUNCTIONS 1
#include <vk_mem_alloc.h>

#include <dlfcn.h>
#include <malloc.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <string>
#include <vector>

static void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "%s failed\n", what);
  std::exit(1);
}

// The generator of bench/churn-calls.mjs.
struct Random {
  uint32_t state = 2463534242u;
  uint32_t below(uint32_t limit) {
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return (state >> 1) % limit;
  }
  VkDeviceSize size() { return 256 * (1 + below(32)); }
};

static double nowNs() {
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

static size_t heapBytes() {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}

// A driver that does nothing, with one device-local heap of 64 GiB.
namespace fake {
VkDeviceSize granularity = 1;
uint64_t allocations = 0, maps = 0;
VkMemoryPropertyFlags properties = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT;
VkMemoryRequirements next;

VmaAllocator createAllocator() {
  VmaVulkanFunctions functions{};
  functions.vkGetInstanceProcAddr = [](VkInstance, const char*) -> PFN_vkVoidFunction { return nullptr; };
  functions.vkGetDeviceProcAddr = [](VkDevice, const char*) -> PFN_vkVoidFunction { return nullptr; };
  functions.vkGetPhysicalDeviceProperties = [](VkPhysicalDevice, VkPhysicalDeviceProperties* properties) {
    *properties = {};
    properties->deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
    properties->limits.bufferImageGranularity = granularity;
    properties->limits.nonCoherentAtomSize = 64;
    properties->limits.maxMemoryAllocationCount = UINT32_MAX;
  };
  functions.vkGetPhysicalDeviceMemoryProperties = [](VkPhysicalDevice, VkPhysicalDeviceMemoryProperties* memory) {
    *memory = {};
    memory->memoryHeapCount = memory->memoryTypeCount = 1;
    memory->memoryHeaps[0] = {64ull << 30, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT};
    memory->memoryTypes[0] = {properties, 0};
  };
  functions.vkAllocateMemory = [](VkDevice, const VkMemoryAllocateInfo*, const VkAllocationCallbacks*, VkDeviceMemory* memory) {
    *memory = reinterpret_cast<VkDeviceMemory>(++allocations);
    return VK_SUCCESS;
  };
  functions.vkFreeMemory = [](VkDevice, VkDeviceMemory, const VkAllocationCallbacks*) {};
  functions.vkMapMemory = [](VkDevice, VkDeviceMemory, VkDeviceSize, VkDeviceSize, VkMemoryMapFlags, void** data) {
    static char firstBytes[256];
    *data = firstBytes;
    maps++;
    return VK_SUCCESS;
  };
  functions.vkUnmapMemory = [](VkDevice, VkDeviceMemory) {};
  functions.vkCreateBuffer = [](VkDevice, const VkBufferCreateInfo*, const VkAllocationCallbacks*, VkBuffer* buffer) {
    *buffer = reinterpret_cast<VkBuffer>(1);
    return VK_SUCCESS;
  };
  functions.vkCreateImage = [](VkDevice, const VkImageCreateInfo*, const VkAllocationCallbacks*, VkImage* image) {
    *image = reinterpret_cast<VkImage>(1);
    return VK_SUCCESS;
  };
  functions.vkGetBufferMemoryRequirements = [](VkDevice, VkBuffer, VkMemoryRequirements* out) { *out = next; };
  functions.vkGetImageMemoryRequirements = [](VkDevice, VkImage, VkMemoryRequirements* out) { *out = next; };
  functions.vkBindBufferMemory = [](VkDevice, VkBuffer, VkDeviceMemory, VkDeviceSize) { return VK_SUCCESS; };
  functions.vkBindImageMemory = [](VkDevice, VkImage, VkDeviceMemory, VkDeviceSize) { return VK_SUCCESS; };
  VmaAllocatorCreateInfo info{};
  info.instance = reinterpret_cast<VkInstance>(1);
  info.physicalDevice = reinterpret_cast<VkPhysicalDevice>(1);
  info.device = reinterpret_cast<VkDevice>(1);
  info.pVulkanFunctions = &functions;
  VmaAllocator allocator;
  require(vmaCreateAllocator(&info, &allocator) == VK_SUCCESS, "vmaCreateAllocator");
  return allocator;
}
}  // namespace fake

static VmaAllocator createRealAllocator() {
  void* loader = dlopen("libvulkan.so.1", RTLD_NOW);
  require(loader, "loading Vulkan");
  VmaVulkanFunctions functions{};
  functions.vkGetInstanceProcAddr = reinterpret_cast<PFN_vkGetInstanceProcAddr>(dlsym(loader, "vkGetInstanceProcAddr"));
  VmaAllocatorCreateInfo info{};
#define FIND(name) reinterpret_cast<PFN_##name>(functions.vkGetInstanceProcAddr(info.instance, #name))
  VkApplicationInfo application{VK_STRUCTURE_TYPE_APPLICATION_INFO};
  application.apiVersion = info.vulkanApiVersion = VK_API_VERSION_1_1;
  VkInstanceCreateInfo instance{VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, nullptr, 0, &application};
  require(FIND(vkCreateInstance)(&instance, nullptr, &info.instance) == VK_SUCCESS, "vkCreateInstance");
  uint32_t count = 1;
  require(FIND(vkEnumeratePhysicalDevices)(info.instance, &count, &info.physicalDevice) >= 0 && count, "finding a GPU");
  const float priority = 1;
  VkDeviceQueueCreateInfo queue{VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, nullptr, 0, 0, 1, &priority};
  VkDeviceCreateInfo device{VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, nullptr, 0, 1, &queue};
  require(FIND(vkCreateDevice)(info.physicalDevice, &device, nullptr, &info.device) == VK_SUCCESS, "vkCreateDevice");
  functions.vkGetDeviceProcAddr = FIND(vkGetDeviceProcAddr);
  info.pVulkanFunctions = &functions;
  VmaAllocator allocator;
  require(vmaCreateAllocator(&info, &allocator) == VK_SUCCESS, "vmaCreateAllocator");
  return allocator;
}

template <typename Handle, typename Allocate, typename Free>
static void churn(uint32_t live, uint32_t pairs, Allocate allocate, Free free) {
  Random random;
  std::vector<Handle> held(live);
  const size_t before = heapBytes();
  for (Handle& handle : held) handle = allocate(random.size());
  while (std::getchar() != EOF) {
    const double start = nowNs();
    for (uint32_t pair = 0; pair < pairs; pair++) {
      Handle& handle = held[random.below(live)];
      free(handle);
      handle = allocate(random.size());
    }
    std::printf("{\"ns\":%.1f}\n", (nowNs() - start) / (2.0 * pairs));
    std::fflush(stdout);
  }
  std::printf("{\"bytes\":%.1f}\n", double(heapBytes() - before) / live);
}

static VmaAllocation allocateMemory(VmaAllocator allocator, VkDeviceSize size) {
  const VkMemoryRequirements requirements{size, 256, UINT32_MAX};
  const VmaAllocationCreateInfo options{0, VMA_MEMORY_USAGE_GPU_ONLY};
  VmaAllocation allocation;
  require(vmaAllocateMemory(allocator, &requirements, &options, &allocation, nullptr) == VK_SUCCESS, "vmaAllocateMemory");
  return allocation;
}

static VkBuffer createBuffer(VmaAllocator allocator, VkDeviceSize size, VmaAllocation* allocation) {
  const VkBufferCreateInfo info{VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, nullptr, 0, size, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
  const VmaAllocationCreateInfo options{0, VMA_MEMORY_USAGE_AUTO};
  VkBuffer buffer;
  require(vmaCreateBuffer(allocator, &info, &options, &buffer, allocation, nullptr) == VK_SUCCESS, "vmaCreateBuffer");
  return buffer;
}

static void runChurn(const std::string& path, uint32_t live, uint32_t pairs) {
  if (path == "virtual") {
    const VmaVirtualBlockCreateInfo info{64ull << 30};
    VmaVirtualBlock block;
    require(vmaCreateVirtualBlock(&info, &block) == VK_SUCCESS, "vmaCreateVirtualBlock");
    const auto allocate = [&](VkDeviceSize size) {
      const VmaVirtualAllocationCreateInfo request{size, 256};
      VmaVirtualAllocation allocation;
      require(vmaVirtualAllocate(block, &request, &allocation, nullptr) == VK_SUCCESS, "vmaVirtualAllocate");
      return allocation;
    };
    return churn<VmaVirtualAllocation>(live, pairs, allocate, [&](auto each) { vmaVirtualFree(block, each); });
  }
  const VmaAllocator allocator = path == "memory" ? fake::createAllocator() : createRealAllocator();
  if (path == "memory") {
    const auto allocate = [&](VkDeviceSize size) { return allocateMemory(allocator, size); };
    return churn<VmaAllocation>(live, pairs, allocate, [&](auto each) { vmaFreeMemory(allocator, each); });
  }
  using Made = std::pair<VkBuffer, VmaAllocation>;
  const auto create = [&](VkDeviceSize size) {
    Made made;
    made.first = createBuffer(allocator, size, &made.second);
    return made;
  };
  churn<Made>(live, pairs, create, [&](Made each) { vmaDestroyBuffer(allocator, each.first, each.second); });
}

static void timeDefragmentation(VmaAllocator allocator, VmaDefragmentationFlags flags) {
  const double start = nowNs();
  const VmaDefragmentationInfo info{flags};
  VmaDefragmentationContext context;
  vmaBeginDefragmentation(allocator, &info, &context);
  for (VmaDefragmentationPassMoveInfo pass; vmaBeginDefragmentationPass(allocator, context, &pass) == VK_INCOMPLETE;) {
    if (vmaEndDefragmentationPass(allocator, context, &pass) == VK_SUCCESS) break;
  }
  VmaDefragmentationStats statistics;
  vmaEndDefragmentation(allocator, context, &statistics);
  const double ms = (nowNs() - start) / 1e6;
  VmaBudget budgets[VK_MAX_MEMORY_HEAPS];
  vmaGetHeapBudgets(allocator, budgets);
  const double waste = budgets[0].statistics.blockBytes - budgets[0].statistics.allocationBytes;
  std::printf("{\"ms\":%.1f,\"moved\":%.0f,\"waste\":%.0f}\n", ms, double(statistics.bytesMoved), waste);
}

// Makes twice as many buffers, frees a random half, and times a whole BALANCED defragmentation.
static void runDefragment(uint32_t live) {
  fake::granularity = 1024;
  const VmaAllocator allocator = fake::createAllocator();
  Random random;
  std::vector<VmaAllocation> held(2 * live);
  for (VmaAllocation& allocation : held) {
    fake::next = {random.size() * 4, 256, 1};
    createBuffer(allocator, fake::next.size, &allocation);
  }
  while (held.size() > live) {
    std::swap(held[random.below(held.size())], held.back());
    vmaFreeMemory(allocator, held.back());
    held.pop_back();
  }
  timeDefragmentation(allocator, VMA_DEFRAGMENTATION_FLAG_ALGORITHM_BALANCED_BIT);
}

static void runPack() {
  fake::granularity = 1024;
  const VmaAllocator allocator = fake::createAllocator();
  std::vector<VmaAllocation> held;
  double peak = 0, total = 0, samples = 0;
  for (char line[128], kind; std::fgets(line, sizeof line, stdin);) {
    unsigned long id, size, alignment;
    if (std::sscanf(line, "a %lu %lu %lu %c", &id, &size, &alignment, &kind) == 4) {
      fake::next = {size, alignment, 1};
      held.resize(id + 1);
      if (kind == 'b') {
        createBuffer(allocator, size, &held[id]);
      } else {
        VkImageCreateInfo info{VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO, nullptr, 0, VK_IMAGE_TYPE_2D, {}, {1, 1, 1}, 1, 1};
        info.usage = VK_IMAGE_USAGE_SAMPLED_BIT;
        const VmaAllocationCreateInfo options{0, VMA_MEMORY_USAGE_AUTO};
        VkImage image;
        require(vmaCreateImage(allocator, &info, &options, &image, &held[id], nullptr) == VK_SUCCESS, "vmaCreateImage");
      }
    } else if (std::sscanf(line, "f %lu", &id) == 1) {
      vmaFreeMemory(allocator, held[id]);
    } else if (unsigned flags; std::sscanf(line, "d %u", &flags) == 1) {
      return timeDefragmentation(allocator, flags);
    } else {
      continue;
    }
    VmaBudget budgets[VK_MAX_MEMORY_HEAPS];
    vmaGetHeapBudgets(allocator, budgets);
    peak = std::max(peak, double(budgets[0].statistics.blockBytes));
    total += budgets[0].statistics.blockBytes;
    samples++;
  }
  std::printf("{\"peak\":%.0f,\"average\":%.0f,\"calls\":%lu}\n", peak, total / samples, (unsigned long)fake::allocations);
}

static void runCalls() {
  fake::properties |= VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
  const VmaAllocator allocator = fake::createAllocator();
  std::vector<VmaAllocation> held;
  uint64_t uncounted = 0;
  for (char line[128], bytes[16] = {}; std::fgets(line, sizeof line, stdin);) {
    unsigned long id = 0, size = 0;
    std::sscanf(line + 1, "%lu %lu", &id, &size);
    if (line[0] == 'a') {
      held.resize(id + 1);
      held[id] = allocateMemory(allocator, size);
    } else if (line[0] == 'f') {
      vmaFreeMemory(allocator, held[id]);
    } else if (line[0] == 'n') {
      vmaSetCurrentFrameIndex(allocator, id);
    } else if (void* data; line[0] == 'm') {
      require(vmaMapMemory(allocator, held[id], &data) == VK_SUCCESS, "vmaMapMemory");
      vmaUnmapMemory(allocator, held[id]);
    } else if (line[0] == 'c') {
      require(vmaCopyMemoryToAllocation(allocator, bytes, held[id], 0, sizeof bytes) == VK_SUCCESS, "copying");
    } else {
      uncounted = fake::allocations;
    }
  }
  VmaBudget budgets[VK_MAX_MEMORY_HEAPS];
  vmaGetHeapBudgets(allocator, budgets);
  std::printf("{\"allocations\":%.0f,\"maps\":%.0f,\"kept\":%.0f}\n", double(fake::allocations - uncounted), double(fake::maps),
              double(budgets[0].statistics.blockBytes));
}

int main(int count, char** arguments) {
  const std::string mode = count > 1 ? arguments[1] : "";
  if (mode == "churn" && count == 6) {
    fake::granularity = std::stoul(arguments[3]);
    runChurn(arguments[2], std::stoul(arguments[4]), std::stoul(arguments[5]));
  } else if (mode == "defragment" && count == 3) {
    runDefragment(std::stoul(arguments[2]));
  } else if (mode == "pack") {
    runPack();
  } else if (mode == "calls") {
    runCalls();
  } else {
    require(false, "reading the arguments");
  }
}

// A small engine for the layer's tests. Built with STAND_IN_LOADER, it plays the loader's part itself.
#define VK_NO_PROTOTYPES
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_layer.h>

// Each of these keeps a frame of its own, whatever the optimizer does.
#ifdef __clang__
#define FRAME __attribute__((noinline, disable_tail_calls))
#else
#define FRAME __attribute__((noipa, optimize("no-optimize-sibling-calls")))
#endif
#define MUST(call) ((call) == VK_SUCCESS ? (void)0 : (fprintf(stderr, "%s failed\n", #call), exit(3)))
#define TYPE(name) VK_STRUCTURE_TYPE_##name
enum { KiB = 1024, MiB = 1024 * KiB };

#define INSTANCE_FUNCTIONS(X) \
  X(DestroyInstance) X(EnumeratePhysicalDevices) X(EnumerateDeviceExtensionProperties) X(CreateDevice) \
  X(GetDeviceProcAddr) X(GetPhysicalDeviceProperties) X(GetPhysicalDeviceProperties2) X(GetPhysicalDeviceFeatures2) \
  X(GetPhysicalDeviceMemoryProperties) X(GetPhysicalDeviceMemoryProperties2) X(GetPhysicalDeviceQueueFamilyProperties)
#define DEVICE_FUNCTIONS(X) \
  X(DestroyDevice) X(GetDeviceQueue) X(QueueSubmit) X(QueueBindSparse) X(QueueWaitIdle) X(AllocateMemory) \
  X(FreeMemory) X(MapMemory) X(UnmapMemory) X(CreateBuffer) X(DestroyBuffer) X(CreateImage) X(DestroyImage) \
  X(BindBufferMemory) X(BindImageMemory) X(BindBufferMemory2) X(BindImageMemory2) X(GetBufferMemoryRequirements) \
  X(GetImageMemoryRequirements) X(GetBufferMemoryRequirements2) X(GetImageMemoryRequirements2) \
  X(GetDeviceBufferMemoryRequirements) X(GetDeviceImageMemoryRequirements) X(GetImageSparseMemoryRequirements) \
  X(GetMemoryHostPointerPropertiesEXT) X(CreateCommandPool) X(DestroyCommandPool) X(AllocateCommandBuffers) \
  X(BeginCommandBuffer) X(SetDebugUtilsObjectNameEXT) X(QueueInsertDebugUtilsLabelEXT) X(CmdInsertDebugUtilsLabelEXT)
#define MEMBER(name) PFN_vk##name name;

typedef struct {
  VkInstance instance;
  VkPhysicalDevice physical;
  VkDevice device;
  VkQueue queue;
  bool has_budget;
  INSTANCE_FUNCTIONS(MEMBER)
  DEVICE_FUNCTIONS(MEMBER)
} Gpu;

#ifdef STAND_IN_LOADER
#include "stand-in-loader.h"
#else
VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL vkGetInstanceProcAddr(VkInstance instance, const char *name);
#define INSTANCE_CHAIN NULL
#define DEVICE_CHAIN(next) (next)
#endif

static bool has_extension(Gpu *gpu, const char *name) {
  static _Thread_local VkExtensionProperties all[512];
  uint32_t count = 512;
  MUST(gpu->EnumerateDeviceExtensionProperties(gpu->physical, NULL, &count, all));
  while (count > 0 && strcmp(all[count - 1].extensionName, name) != 0) count--;
  return count > 0;
}

// An instance of its own, and a device on its GPU of that index, with all that the GPU can do.
static Gpu open_gpu(uint32_t index) {
  Gpu gpu = {0};
  const char *extensions[3] = {VK_EXT_DEBUG_UTILS_EXTENSION_NAME};
  VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_3};
  VkInstanceCreateInfo instance = {TYPE(INSTANCE_CREATE_INFO), INSTANCE_CHAIN, 0, &application, 0, NULL, 1, extensions};
  MUST(((PFN_vkCreateInstance)vkGetInstanceProcAddr(NULL, "vkCreateInstance"))(&instance, NULL, &gpu.instance));
#define FROM_INSTANCE(name) gpu.name = (PFN_vk##name)vkGetInstanceProcAddr(gpu.instance, "vk" #name);
  INSTANCE_FUNCTIONS(FROM_INSTANCE)
  VkPhysicalDevice all[8];
  uint32_t count = 8;
  MUST(gpu.EnumeratePhysicalDevices(gpu.instance, &count, all));
  gpu.physical = all[index];
  gpu.GetPhysicalDeviceQueueFamilyProperties(gpu.physical, &count, NULL);

  count = 0;
  const char *wanted[] = {"VK_EXT_memory_budget", "VK_EXT_external_memory_host", "VK_EXT_frame_boundary"};
  for (int each = 0; each < 3; each++) {
    if (has_extension(&gpu, wanted[each])) extensions[count++] = wanted[each];
  }
  gpu.has_budget = has_extension(&gpu, wanted[0]);
  VkPhysicalDeviceVulkan13Features newer = {.sType = TYPE(PHYSICAL_DEVICE_VULKAN_1_3_FEATURES)};
  VkPhysicalDeviceFeatures2 features = {.sType = TYPE(PHYSICAL_DEVICE_FEATURES_2), &newer};
  gpu.GetPhysicalDeviceFeatures2(gpu.physical, &features);
  float priority = 1;
  VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), NULL, 0, 0, 1, &priority};
  VkDeviceCreateInfo device = {
      TYPE(DEVICE_CREATE_INFO), DEVICE_CHAIN(&features), 0, 1, &queue, 0, NULL, count, extensions, NULL};
  MUST(gpu.CreateDevice(gpu.physical, &device, NULL, &gpu.device));
#define FROM_DEVICE(name) gpu.name = (PFN_vk##name)gpu.GetDeviceProcAddr(gpu.device, "vk" #name);
  DEVICE_FUNCTIONS(FROM_DEVICE)
  gpu.GetDeviceQueue(gpu.device, 0, 0, &gpu.queue);
  return gpu;
}

static void close_gpu(Gpu *gpu) {
  gpu->DestroyDevice(gpu->device, NULL);
  gpu->DestroyInstance(gpu->instance, NULL);
}

FRAME static VkResult try_allocate(Gpu *gpu, VkDeviceSize size, uint32_t type, const void *chain,
                                   VkDeviceMemory *memory) {
  VkMemoryAllocateInfo info = {TYPE(MEMORY_ALLOCATE_INFO), chain, size, type};
  return gpu->AllocateMemory(gpu->device, &info, NULL, memory);
}

static VkDeviceMemory allocate(Gpu *gpu, VkDeviceSize size) {
  VkDeviceMemory memory;
  MUST(try_allocate(gpu, size, 0, NULL, &memory));
  return memory;
}

static VkBufferCreateInfo buffer_info(VkDeviceSize size) {
  return (VkBufferCreateInfo){TYPE(BUFFER_CREATE_INFO), .size = size, .usage = VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
}

static VkImageCreateInfo image_info(uint32_t side, VkImageUsageFlags usage) {
  return (VkImageCreateInfo){TYPE(IMAGE_CREATE_INFO),
                             .imageType = VK_IMAGE_TYPE_2D,
                             .format = VK_FORMAT_R8G8B8A8_UNORM,
                             .extent = {side, side, 1},
                             .mipLevels = 1,
                             .arrayLayers = 1,
                             .samples = 1,
                             .usage = usage};
}

// The engine's one wrapper.
FRAME static VkBuffer make_buffer(Gpu *gpu, VkDeviceSize size, VkDeviceMemory memory, VkDeviceSize offset) {
  VkBufferCreateInfo info = buffer_info(size);
  VkBuffer buffer;
  VkMemoryRequirements requirements;
  MUST(gpu->CreateBuffer(gpu->device, &info, NULL, &buffer));
  gpu->GetBufferMemoryRequirements(gpu->device, buffer, &requirements);
  MUST(gpu->BindBufferMemory(gpu->device, buffer, memory, offset));
  return buffer;
}

static void destroy_buffer(Gpu *gpu, VkBuffer buffer) { gpu->DestroyBuffer(gpu->device, buffer, NULL); }
static void free_memory(Gpu *gpu, VkDeviceMemory memory) { gpu->FreeMemory(gpu->device, memory, NULL); }

static void name_object(Gpu *gpu, VkObjectType type, uint64_t object, const char *name) {
  VkDebugUtilsObjectNameInfoEXT info = {TYPE(DEBUG_UTILS_OBJECT_NAME_INFO_EXT), NULL, type, object, name};
  MUST(gpu->SetDebugUtilsObjectNameEXT(gpu->device, &info));
}

static void name_buffer(Gpu *gpu, VkBuffer buffer, const char *name) {
  name_object(gpu, VK_OBJECT_TYPE_BUFFER, (uint64_t)buffer, name);
}

static void end_frame(Gpu *gpu) {
  // VkFrameBoundaryEXT, which Vulkan 1.3's headers lack.
  struct {
    VkBaseInStructure base;
    VkFlags flags;
    uint64_t rest[8];
  } boundary = {{(VkStructureType)1000375001, NULL}, 1, {0}};
  VkSubmitInfo submit = {.sType = TYPE(SUBMIT_INFO), &boundary};
  MUST(gpu->QueueSubmit(gpu->queue, 1, &submit, VK_NULL_HANDLE));
  MUST(gpu->QueueWaitIdle(gpu->queue));
}

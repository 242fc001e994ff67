// A game that loads ten levels, with two faults that docs/native.md and docs/pretending.md find.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define CHECK(call) ((call) == VK_SUCCESS ? (void)0 : (fprintf(stderr, "game: line %d failed\n", __LINE__), exit(1)))

typedef struct {
  VkBuffer buffer;
  VkDeviceMemory memory;
} Buffer;

static VkDevice device;

static Buffer create_buffer(VkDeviceSize size, VkBufferUsageFlags usage) {
  Buffer made;
  VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = size, .usage = usage};
  CHECK(vkCreateBuffer(device, &info, NULL, &made.buffer));
  VkMemoryRequirements needs;
  vkGetBufferMemoryRequirements(device, made.buffer, &needs);
  VkMemoryAllocateInfo request = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .allocationSize = needs.size};
  // The first type that is allowed will do, on the developer's GPU.
  while (!(needs.memoryTypeBits >> request.memoryTypeIndex & 1)) request.memoryTypeIndex++;
  CHECK(vkAllocateMemory(device, &request, NULL, &made.memory));
  CHECK(vkBindBufferMemory(device, made.buffer, made.memory, 0));
  return made;
}

static void destroy_buffer(Buffer buffer) {
  vkDestroyBuffer(device, buffer.buffer, NULL);
  vkFreeMemory(device, buffer.memory, NULL);
}

static void upload_terrain(void) {
  Buffer staging = create_buffer(4 << 20, VK_BUFFER_USAGE_TRANSFER_SRC_BIT);
  void *heights;
  CHECK(vkMapMemory(device, staging.memory, 0, VK_WHOLE_SIZE, 0, &heights));
  memset(heights, 0, 4 << 20);
  vkUnmapMemory(device, staging.memory);
}

static void play_level(void) {
  Buffer terrain = create_buffer(16 << 20, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT);
  upload_terrain();
  destroy_buffer(terrain);
}

int main(void) {
  VkInstance instance;
  VkInstanceCreateInfo instance_info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
  CHECK(vkCreateInstance(&instance_info, NULL, &instance));
  VkPhysicalDevice gpu;
  uint32_t count = 1;
  if (vkEnumeratePhysicalDevices(instance, &count, &gpu) < 0 || count == 0) return 1;
  float priority = 1;
  VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, NULL, 0, 0, 1, &priority};
  VkDeviceCreateInfo info = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1, &queue};
  CHECK(vkCreateDevice(gpu, &info, NULL, &device));
  for (int level = 0; level < 10; level++) play_level();
  vkDestroyDevice(device, NULL);
  vkDestroyInstance(instance, NULL);
}

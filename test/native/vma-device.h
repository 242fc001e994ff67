// What the programs that test the VMA header share.
#include <vk_mem_alloc.h>
#include <vkledger_vma.h>

#define CHECK(condition) ((condition) ? void() : (std::fprintf(stderr, "line %d failed\n", __LINE__), std::exit(1)))
#define OK(call) CHECK((call) == VK_SUCCESS)

inline VmaAllocatorCreateInfo openDevice() {
  VkInstanceCreateInfo instanceInfo = {};
  instanceInfo.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO;
  VmaAllocatorCreateInfo info = {};
  OK(vkCreateInstance(&instanceInfo, nullptr, &info.instance));
  uint32_t count = 1;
  CHECK(vkEnumeratePhysicalDevices(info.instance, &count, &info.physicalDevice) >= 0 && count == 1);
  const float priority = 1;
  const VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, nullptr, 0, 0, 1, &priority};
  VkDeviceCreateInfo deviceInfo = {};
  deviceInfo.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO;
  deviceInfo.queueCreateInfoCount = 1;
  deviceInfo.pQueueCreateInfos = &queue;
  OK(vkCreateDevice(info.physicalDevice, &deviceInfo, nullptr, &info.device));
  return info;
}

inline VkBufferCreateInfo vertexBuffer(VkDeviceSize size) {
  VkBufferCreateInfo info = {};
  info.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO;
  info.size = size;
  info.usage = VK_BUFFER_USAGE_VERTEX_BUFFER_BIT;
  return info;
}

// The rarer calls that speak of memory types or heaps. They are not recorded, but must tell of the shown GPU.
#include "layer.h"

static void show_types(const Device *device, uint32_t *bits) { *bits = shown_type_bits(device->gpu, *bits, false); }

HOOK(VkResult)
hook_GetMemoryFdPropertiesKHR(VkDevice handle, VkExternalMemoryHandleTypeFlagBits type, int descriptor,
                              VkMemoryFdPropertiesKHR *properties) {
  Device *device = device_of(handle);
  VkResult result = device->GetMemoryFdPropertiesKHR(handle, type, descriptor, properties);
  if (result == VK_SUCCESS) show_types(device, &properties->memoryTypeBits);
  return result;
}

HOOK(VkResult)
hook_GetMemoryWin32HandlePropertiesKHR(VkDevice handle, VkFlags type, const void *object, FirstMember *bits) {
  Device *device = device_of(handle);
  VkResult result = device->GetMemoryWin32HandlePropertiesKHR(handle, type, object, bits);
  if (result == VK_SUCCESS) show_types(device, &bits->value);
  return result;
}

// The host's own memory can only be of a type that the host sees.
HOOK(VkResult)
hook_GetMemoryHostPointerPropertiesEXT(VkDevice handle, VkFlags type, const void *pointer, FirstMember *bits) {
  Device *device = device_of(handle);
  VkResult result = device->GetMemoryHostPointerPropertiesEXT(handle, type, pointer, bits);
  if (result != VK_SUCCESS || !is_pretending()) return result;
  show_types(device, &bits->value);
  const VkPhysicalDeviceMemoryProperties *memory = &device->gpu->shown.memory;
  for (uint32_t index = 0; index < memory->memoryTypeCount; index++) {
    if (!(memory->memoryTypes[index].propertyFlags & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT))
      bits->value &= ~(1U << index);
  }
  return result;
}

HOOK(VkResult)
hook_GetVideoSessionMemoryRequirementsKHR(VkDevice handle, uint64_t session, uint32_t *count,
                                          VideoSessionRequirements *all) {
  Device *device = device_of(handle);
  VkResult result = device->GetVideoSessionMemoryRequirementsKHR(handle, session, count, all);
  for (uint32_t index = 0; all && result >= 0 && index < *count; index++)
    show_types(device, &all[index].requirements.memoryTypeBits);
  return result;
}

#define REQUIREMENTS_HOOK(name)                                                                                        \
  HOOK(void) hook_##name(VkDevice handle, const void *info, VkMemoryRequirements2 *out) {                              \
    Device *device = device_of(handle);                                                                                \
    device->name(handle, info, out);                                                                                   \
    show_types(device, &out->memoryRequirements.memoryTypeBits);                                                       \
  }
REQUIREMENTS_HOOK(GetAccelerationStructureMemoryRequirementsNV)
REQUIREMENTS_HOOK(GetGeneratedCommandsMemoryRequirementsNV)
REQUIREMENTS_HOOK(GetGeneratedCommandsMemoryRequirementsEXT)

// Memory that is only shown as lazily allocated is all there from the start.
HOOK(void) hook_GetDeviceMemoryCommitment(VkDevice handle, VkDeviceMemory memory, VkDeviceSize *bytes) {
  Device *device = device_of(handle);
  const Gpu *gpu = device->gpu;
  uint32_t type = 0;
  bool is_counted = find_allocation(device, memory, bytes, &type);
  if (!is_counted ||
      gpu->real.memory.memoryTypes[gpu->real_types[type]].propertyFlags & VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT) {
    device->GetDeviceMemoryCommitment(handle, memory, bytes);
  }
}

static uint32_t real_heap(const Gpu *gpu, uint32_t heap) {
  for (uint32_t type = 0; type < gpu->shown.memory.memoryTypeCount; type++) {
    if (gpu->shown.memory.memoryTypes[type].heapIndex == heap)
      return gpu->real.memory.memoryTypes[gpu->real_types[type]].heapIndex;
  }
  return is_pretending() ? 0 : heap;
}

HOOK(void)
hook_GetDeviceGroupPeerMemoryFeatures(VkDevice handle, uint32_t heap, uint32_t local, uint32_t remote,
                                      VkPeerMemoryFeatureFlags *features) {
  Device *device = device_of(handle);
  device->GetDeviceGroupPeerMemoryFeatures(handle, real_heap(device->gpu, heap), local, remote, features);
}

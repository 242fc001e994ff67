// Allocating, freeing and mapping. An object's end is written before the driver hears of it, and its beginning after,
// so a handle that another thread gets anew is never in the file twice at once.
#include "layer.h"

enum { IS_DEDICATED = 1, IS_IMPORTED = 2 };

static uint64_t traits_of(const VkMemoryAllocateInfo *info) {
  uint64_t traits = 0;
  for (const VkBaseInStructure *link = info->pNext; link; link = link->pNext) {
    const VkMemoryDedicatedAllocateInfo *owner = (const void *)link;
    switch (link->sType) {
    case VK_STRUCTURE_TYPE_MEMORY_DEDICATED_ALLOCATE_INFO:
      if (owner->buffer || owner->image) traits |= IS_DEDICATED;
      break;
    case VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR:
    case VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT:
    case VK_STRUCTURE_TYPE_IMPORT_MEMORY_WIN32_HANDLE_INFO_KHR:
    case VK_STRUCTURE_TYPE_IMPORT_MEMORY_WIN32_HANDLE_INFO_NV:
      // A handle type of 0 says that nothing is imported after all.
      if (((const FirstMember *)link)->value) traits |= IS_IMPORTED;
      break;
    case VK_STRUCTURE_TYPE_IMPORT_ANDROID_HARDWARE_BUFFER_INFO_ANDROID:
      traits |= IS_IMPORTED;
      break;
    default:
      break;
    }
  }
  return traits;
}

HOOK(VkResult)
hook_AllocateMemory(VkDevice handle, const VkMemoryAllocateInfo *info, const VkAllocationCallbacks *allocator,
                    VkDeviceMemory *memory) {
  Device *device = device_of(handle);
  uint32_t type = info->memoryTypeIndex;
  Cause cause = BY_FAULT;
  VkResult result = must_fail(ALLOCATE, CALLER) ? VK_ERROR_OUT_OF_DEVICE_MEMORY : take_from_heap(device, info, &cause);
  if (result == VK_SUCCESS) {
    VkMemoryAllocateInfo real = *info;
    if (type < device->gpu->shown.memory.memoryTypeCount) real.memoryTypeIndex = device->gpu->real_types[type];
    result = device->AllocateMemory(handle, &real, allocator, memory);
    settle_allocation(device, info, result == VK_SUCCESS ? *memory : VK_NULL_HANDLE);
    cause = BY_DRIVER;
  }
  if (result != VK_SUCCESS) return failed(device, CALLER, ALLOCATE, result, cause, info->allocationSize, type);
  uint64_t row[] = {device->number, OBJECT_MEMORY, NUMBER_OF(*memory), 0, info->allocationSize, type, traits_of(info)};
  record_with_stack(CALLER, ROW_CREATED, row, COUNT(row));
  return result;
}

HOOK(void) hook_FreeMemory(VkDevice handle, VkDeviceMemory memory, const VkAllocationCallbacks *allocator) {
  Device *device = device_of(handle);
  if (memory) {
    record(ROW_DESTROYED, NUMBERS(device->number, OBJECT_MEMORY, NUMBER_OF(memory)), NULL);
    give_back_to_heap(device, memory);
  }
  device->FreeMemory(handle, memory, allocator);
}

static VkResult before_map(Device *device, const void *caller, VkDeviceMemory memory) {
  if (must_fail(MAP, caller)) return failed(device, caller, MAP, VK_ERROR_MEMORY_MAP_FAILED, BY_FAULT, 0, 0);
  uint64_t size = 0;
  uint32_t type = 0;
  if (!is_pretending() || !find_allocation(device, memory, &size, &type)) return VK_SUCCESS;
  if (device->gpu->shown.memory.memoryTypes[type].propertyFlags & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT)
    return VK_SUCCESS;
  return failed(device, caller, MAP, VK_ERROR_MEMORY_MAP_FAILED, BY_UNMAPPABLE, size, type);
}

static VkResult after_map(Device *device, const void *caller, const MemoryMapInfo *info, VkResult result) {
  if (result != VK_SUCCESS) return failed(device, caller, MAP, result, BY_DRIVER, 0, 0);
  uint64_t size = info->size == VK_WHOLE_SIZE ? 0 : info->size;
  record(ROW_MAPPED, NUMBERS(device->number, OBJECT_MEMORY, NUMBER_OF(info->memory), info->offset, size), NULL);
  return result;
}

HOOK(VkResult)
hook_MapMemory(VkDevice handle, VkDeviceMemory memory, VkDeviceSize offset, VkDeviceSize size, VkMemoryMapFlags flags,
               void **data) {
  Device *device = device_of(handle);
  MemoryMapInfo info = {.memory = memory, .offset = offset, .size = size};
  VkResult refusal = before_map(device, CALLER, memory);
  if (refusal != VK_SUCCESS) return refusal;
  return after_map(device, CALLER, &info, device->MapMemory(handle, memory, offset, size, flags, data));
}

HOOK(VkResult) hook_MapMemory2(VkDevice handle, const MemoryMapInfo *info, void **data) {
  Device *device = device_of(handle);
  VkResult refusal = before_map(device, CALLER, info->memory);
  return refusal != VK_SUCCESS ? refusal : after_map(device, CALLER, info, device->MapMemory2(handle, info, data));
}

HOOK(void) hook_UnmapMemory(VkDevice handle, VkDeviceMemory memory) {
  Device *device = device_of(handle);
  record(ROW_UNMAPPED, NUMBERS(device->number, OBJECT_MEMORY, NUMBER_OF(memory)), NULL);
  device->UnmapMemory(handle, memory);
}

HOOK(VkResult) hook_UnmapMemory2(VkDevice handle, const MemoryUnmapInfo *info) {
  Device *device = device_of(handle);
  record(ROW_UNMAPPED, NUMBERS(device->number, OBJECT_MEMORY, NUMBER_OF(info->memory)), NULL);
  return device->UnmapMemory2(handle, info);
}

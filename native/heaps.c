// Counts what the program holds of heaps that are pretended or shrink, and refuses what does not fit.
#include "layer.h"

#include <vkledger/table.h>

// By memory object: its size, then five bits of type, then a 1.
static vkl_table allocations;
static vkl_table transient_images;

bool is_counting(void) { return is_pretending() || has_shrinking_heaps(); }

static uint64_t key_of(const Device *device, uint64_t handle) { return vkl_mix(device->number, handle); }

static uint32_t heap_of(const Device *device, uint32_t type) {
  return device->gpu->shown.memory.memoryTypes[type].heapIndex;
}

static void give_back(Device *device, uint64_t size, uint32_t type) {
  device->gpu->usage[heap_of(device, type)] -= size;
  device->usage[heap_of(device, type)] -= size;
  device->allocation_count--;
}

static bool exceeds(uint64_t used, uint64_t size, uint64_t most) { return used > most || size > most - used; }

static Cause cause_to_refuse(const Device *device, uint64_t size, uint32_t heap) {
  const Layout *shown = &device->gpu->shown;
  uint64_t used = device->gpu->usage[heap];
  if (is_pretending()) {
    if (device->allocation_count >= shown->most_allocations) return BY_ALLOCATION_COUNT;
    if (exceeds(used, size, shown->memory.memoryHeaps[heap].size)) return BY_FULL_HEAP;
    if (shown->largest_allocation && size > shown->largest_allocation) return BY_ALLOCATION_SIZE;
  }
  return exceeds(used, size, shrunk_size(heap)) ? BY_FAULT : BY_DRIVER;
}

VkResult take_from_heap(Device *device, const VkMemoryAllocateInfo *info, Cause *cause) {
  if (!is_counting()) return VK_SUCCESS;
  // A program that takes the index for granted would get a real type that it was never shown.
  *cause = BY_FULL_HEAP;
  if (info->memoryTypeIndex >= device->gpu->shown.memory.memoryTypeCount) return VK_ERROR_OUT_OF_DEVICE_MEMORY;
  uint32_t heap = heap_of(device, info->memoryTypeIndex);
  lock();
  *cause = cause_to_refuse(device, info->allocationSize, heap);
  if (*cause == BY_DRIVER) {
    device->gpu->usage[heap] += info->allocationSize;
    device->usage[heap] += info->allocationSize;
    device->allocation_count++;
  }
  unlock();
  if (*cause == BY_DRIVER) return VK_SUCCESS;
  return *cause == BY_ALLOCATION_COUNT ? VK_ERROR_TOO_MANY_OBJECTS : VK_ERROR_OUT_OF_DEVICE_MEMORY;
}

void settle_allocation(Device *device, const VkMemoryAllocateInfo *info, VkDeviceMemory memory) {
  if (!is_counting()) return;
  uint64_t value = info->allocationSize << 6 | info->memoryTypeIndex << 1 | 1;
  lock();
  if (!memory || !vkl_table_set(&allocations, key_of(device, NUMBER_OF(memory)), value)) {
    give_back(device, info->allocationSize, info->memoryTypeIndex);
  }
  unlock();
}

void give_back_to_heap(Device *device, VkDeviceMemory memory) {
  if (!is_counting()) return;
  lock();
  uint64_t value = vkl_table_take(&allocations, key_of(device, NUMBER_OF(memory)));
  if (value) give_back(device, value >> 6, value >> 1 & 31);
  unlock();
}

void give_back_all(Device *device) {
  lock();
  for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) device->gpu->usage[heap] -= device->usage[heap];
  unlock();
}

bool find_allocation(Device *device, VkDeviceMemory memory, uint64_t *size, uint32_t *type) {
  lock();
  uint64_t value = vkl_table_get(&allocations, key_of(device, NUMBER_OF(memory)));
  unlock();
  *size = value >> 6;
  *type = value >> 1 & 31;
  return value != 0;
}

void set_transient(Device *device, VkImage image, bool is_transient) {
  if (!is_pretending()) return;
  lock();
  if (is_transient) vkl_table_set(&transient_images, key_of(device, NUMBER_OF(image)), 1);
  else vkl_table_take(&transient_images, key_of(device, NUMBER_OF(image)));
  unlock();
}

bool is_transient(Device *device, VkImage image) {
  if (!is_pretending()) return false;
  lock();
  bool is_listed = vkl_table_get(&transient_images, key_of(device, NUMBER_OF(image))) != 0;
  unlock();
  return is_listed;
}

// Every way to bind a buffer or an image to memory.
#include "layer.h"

static void record_bind(Device *device, ObjectType type, uint64_t resource, uint64_t plane, VkDeviceMemory memory,
                        VkDeviceSize offset) {
  uint64_t row[] = {device->number, type, resource, plane, NUMBER_OF(memory), offset};
  lock();
  // The program has asked by description, or about a resource like this one. A flight would forget that answer.
  if (memory && is_flight() && !flight_keeps(ROW_REQUIREMENTS, row)) {
    unlock();
    ask_for_requirements(device, type, resource, plane);
    lock();
  }
  begin_rows();
  put(ROW_BOUND, row, COUNT(row), NULL);
  unlock();
}

static VkResult outcome(Device *device, const void *caller, Fallible call, VkResult result, bool is_fault) {
  return result == VK_SUCCESS ? result : failed(device, caller, call, result, is_fault ? BY_FAULT : BY_DRIVER, 0, 0);
}

HOOK(VkResult) hook_BindBufferMemory(VkDevice handle, VkBuffer buffer, VkDeviceMemory memory, VkDeviceSize offset) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(BIND_BUFFER, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->BindBufferMemory(handle, buffer, memory, offset);
  if (result == VK_SUCCESS) record_bind(device, OBJECT_BUFFER, NUMBER_OF(buffer), 0, memory, offset);
  return outcome(device, CALLER, BIND_BUFFER, result, is_fault);
}

HOOK(VkResult) hook_BindImageMemory(VkDevice handle, VkImage image, VkDeviceMemory memory, VkDeviceSize offset) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(BIND_IMAGE, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->BindImageMemory(handle, image, memory, offset);
  if (result == VK_SUCCESS) record_bind(device, OBJECT_IMAGE, NUMBER_OF(image), 0, memory, offset);
  return outcome(device, CALLER, BIND_IMAGE, result, is_fault);
}

// One bind of several may have a result of its own, which a fault must fill in as the driver would.
static bool is_bound(const void *chain, VkResult result, bool is_fault) {
  const BindMemoryStatus *status = find_chained(chain, TYPE_BIND_MEMORY_STATUS);
  if (status && is_fault) *status->result = result;
  return result == VK_SUCCESS || (status && *status->result == VK_SUCCESS);
}

HOOK(VkResult) hook_BindBufferMemory2(VkDevice handle, uint32_t count, const VkBindBufferMemoryInfo *binds) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(BIND_BUFFER, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->BindBufferMemory2(handle, count, binds);
  for (uint32_t index = 0; index < count; index++) {
    const VkBindBufferMemoryInfo *bind = &binds[index];
    if (!is_bound(bind->pNext, result, is_fault)) continue;
    record_bind(device, OBJECT_BUFFER, NUMBER_OF(bind->buffer), 0, bind->memory, bind->memoryOffset);
  }
  return outcome(device, CALLER, BIND_BUFFER, result, is_fault);
}

HOOK(VkResult) hook_BindImageMemory2(VkDevice handle, uint32_t count, const VkBindImageMemoryInfo *binds) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(BIND_IMAGE, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->BindImageMemory2(handle, count, binds);
  for (uint32_t index = 0; index < count; index++) {
    const VkBindImageMemoryInfo *bind = &binds[index];
    if (!is_bound(bind->pNext, result, is_fault)) continue;
    const FirstMember *plane = find_chained(bind->pNext, VK_STRUCTURE_TYPE_BIND_IMAGE_PLANE_MEMORY_INFO);
    record_bind(device, OBJECT_IMAGE, NUMBER_OF(bind->image), plane ? plane->value : 0, bind->memory,
                bind->memoryOffset);
  }
  return outcome(device, CALLER, BIND_IMAGE, result, is_fault);
}

static void put_ranges(Device *device, uint32_t stack, ObjectType type, uint64_t resource, uint32_t count,
                       const VkSparseMemoryBind *binds) {
  for (uint32_t index = 0; index < count; index++) {
    const VkSparseMemoryBind *bind = &binds[index];
    uint64_t row[] = {
        device->number,     type, resource, bind->resourceOffset, bind->size, bind->flags, NUMBER_OF(bind->memory),
        bind->memoryOffset, stack};
    put(ROW_RANGE_BOUND, row, COUNT(row), NULL);
  }
}

static void put_tiles(Device *device, uint32_t stack, const VkSparseImageMemoryBindInfo *image) {
  for (uint32_t index = 0; index < image->bindCount; index++) {
    const VkSparseImageMemoryBind *bind = &image->pBinds[index];
    VkImageSubresource part = bind->subresource;
    uint64_t row[] = {device->number,
                      OBJECT_IMAGE,
                      NUMBER_OF(image->image),
                      part.aspectMask,
                      part.mipLevel,
                      part.arrayLayer,
                      (uint32_t)bind->offset.x,
                      (uint32_t)bind->offset.y,
                      (uint32_t)bind->offset.z,
                      bind->extent.width,
                      bind->extent.height,
                      bind->extent.depth,
                      NUMBER_OF(bind->memory),
                      bind->memoryOffset,
                      stack};
    put(ROW_TILES_BOUND, row, COUNT(row), NULL);
  }
}

static void record_sparse(Device *device, const void *caller, const VkBindSparseInfo *batch) {
  lock();
  begin_rows();
  uint32_t stack = is_recording() ? capture_stack(caller) : 0;
  for (uint32_t index = 0; index < batch->bufferBindCount; index++) {
    const VkSparseBufferMemoryBindInfo *buffer = &batch->pBufferBinds[index];
    put_ranges(device, stack, OBJECT_BUFFER, NUMBER_OF(buffer->buffer), buffer->bindCount, buffer->pBinds);
  }
  for (uint32_t index = 0; index < batch->imageOpaqueBindCount; index++) {
    const VkSparseImageOpaqueMemoryBindInfo *image = &batch->pImageOpaqueBinds[index];
    put_ranges(device, stack, OBJECT_IMAGE, NUMBER_OF(image->image), image->bindCount, image->pBinds);
  }
  for (uint32_t index = 0; index < batch->imageBindCount; index++) put_tiles(device, stack, &batch->pImageBinds[index]);
  unlock();
}

HOOK(VkResult) hook_QueueBindSparse(VkQueue queue, uint32_t count, const VkBindSparseInfo *batches, VkFence fence) {
  Device *device = device_of(queue);
  bool is_fault = must_fail(BIND_SPARSE, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->QueueBindSparse(queue, count, batches, fence);
  for (uint32_t index = 0; result == VK_SUCCESS && index < count; index++) {
    record_sparse(device, CALLER, &batches[index]);
    follow_frame_boundary(device, batches[index].pNext);
  }
  return outcome(device, CALLER, BIND_SPARSE, result, is_fault);
}

// Buffers and images: their descriptions, requirements and names.
#include "layer.h"

enum { MOST_DESCRIBING = 12 };

static size_t describe_buffer(const VkBufferCreateInfo *info, uint64_t *numbers) {
  const BufferUsageFlags2 *wide = find_chained(info->pNext, TYPE_BUFFER_USAGE_FLAGS_2);
  numbers[0] = info->size;
  numbers[1] = wide ? wide->usage : info->usage;
  numbers[2] = info->flags;
  return 3;
}

static size_t describe_image(const VkImageCreateInfo *info, uint64_t *numbers) {
  const uint64_t all[MOST_DESCRIBING] = {info->format,  info->extent.width, info->extent.height, info->extent.depth,
                                         info->usage,   info->imageType,    info->mipLevels,     info->arrayLayers,
                                         info->samples, info->tiling,       info->initialLayout, info->flags};
  memcpy(numbers, all, sizeof all);
  return COUNT(all);
}

// Turns the driver's answer into the program's, and gives the five numbers that rows hold of it.
static void answer(Device *device, uint64_t plane, bool transient, VkMemoryRequirements *requirements,
                   const void *chain, uint64_t *numbers) {
  requirements->memoryTypeBits = shown_type_bits(device->gpu, requirements->memoryTypeBits, transient);
  const VkMemoryDedicatedRequirements *wish = find_chained(chain, VK_STRUCTURE_TYPE_MEMORY_DEDICATED_REQUIREMENTS);
  numbers[0] = plane;
  numbers[1] = requirements->size;
  numbers[2] = requirements->alignment;
  numbers[3] = requirements->memoryTypeBits;
  numbers[4] = !wish ? 0 : wish->requiresDedicatedAllocation ? 2 : wish->prefersDedicatedAllocation != 0;
}

static void answer_for_buffer(Device *device, VkBuffer buffer, VkMemoryRequirements *requirements, const void *chain) {
  uint64_t row[8] = {device->number, OBJECT_BUFFER, NUMBER_OF(buffer)};
  answer(device, 0, false, requirements, chain, row + 3);
  record(ROW_REQUIREMENTS, row, COUNT(row), NULL);
}

static void answer_for_image(Device *device, VkImage image, uint64_t plane, VkMemoryRequirements *requirements,
                             const void *chain) {
  uint64_t row[8] = {device->number, OBJECT_IMAGE, NUMBER_OF(image)};
  answer(device, plane, is_transient(device, image), requirements, chain, row + 3);
  record(ROW_REQUIREMENTS, row, COUNT(row), NULL);
}

HOOK(void) hook_GetBufferMemoryRequirements(VkDevice handle, VkBuffer buffer, VkMemoryRequirements *requirements) {
  Device *device = device_of(handle);
  device->GetBufferMemoryRequirements(handle, buffer, requirements);
  answer_for_buffer(device, buffer, requirements, NULL);
}

HOOK(void) hook_GetImageMemoryRequirements(VkDevice handle, VkImage image, VkMemoryRequirements *requirements) {
  Device *device = device_of(handle);
  device->GetImageMemoryRequirements(handle, image, requirements);
  answer_for_image(device, image, 0, requirements, NULL);
}

HOOK(void)
hook_GetBufferMemoryRequirements2(VkDevice handle, const VkBufferMemoryRequirementsInfo2 *info,
                                  VkMemoryRequirements2 *out) {
  Device *device = device_of(handle);
  device->GetBufferMemoryRequirements2(handle, info, out);
  answer_for_buffer(device, info->buffer, &out->memoryRequirements, out->pNext);
}

HOOK(void)
hook_GetImageMemoryRequirements2(VkDevice handle, const VkImageMemoryRequirementsInfo2 *info,
                                 VkMemoryRequirements2 *out) {
  Device *device = device_of(handle);
  const FirstMember *plane = find_chained(info->pNext, VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO);
  device->GetImageMemoryRequirements2(handle, info, out);
  answer_for_image(device, info->image, plane ? plane->value : 0, &out->memoryRequirements, out->pNext);
}

HOOK(void)
hook_GetDeviceBufferMemoryRequirements(VkDevice handle, const VkDeviceBufferMemoryRequirements *info,
                                       VkMemoryRequirements2 *out) {
  Device *device = device_of(handle);
  device->GetDeviceBufferMemoryRequirements(handle, info, out);
  uint64_t row[7 + MOST_DESCRIBING] = {device->number, OBJECT_BUFFER};
  answer(device, 0, false, &out->memoryRequirements, out->pNext, row + 2);
  record(ROW_PREDICTED, row, 7 + describe_buffer(info->pCreateInfo, row + 7), NULL);
}

HOOK(void)
hook_GetDeviceImageMemoryRequirements(VkDevice handle, const VkDeviceImageMemoryRequirements *info,
                                      VkMemoryRequirements2 *out) {
  Device *device = device_of(handle);
  device->GetDeviceImageMemoryRequirements(handle, info, out);
  const VkImageCreateInfo *image = info->pCreateInfo;
  uint64_t plane = image->flags & VK_IMAGE_CREATE_DISJOINT_BIT ? info->planeAspect : 0;
  uint64_t row[7 + MOST_DESCRIBING] = {device->number, OBJECT_IMAGE};
  answer(device, plane, image->usage & VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT, &out->memoryRequirements, out->pNext,
         row + 2);
  record(ROW_PREDICTED, row, 7 + describe_image(image, row + 7), NULL);
}

void ask_for_requirements(Device *device, ObjectType type, uint64_t resource, uint64_t plane) {
  VkImagePlaneMemoryRequirementsInfo part = {VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO, NULL,
                                             (VkImageAspectFlagBits)plane};
  VkImageMemoryRequirementsInfo2 question = {VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2, &part,
                                             (VkImage)resource};
  VkMemoryRequirements2 out = {.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};
  VkDevice handle = device->handle;
  if (type == OBJECT_BUFFER) hook_GetBufferMemoryRequirements(handle, (VkBuffer)resource, &out.memoryRequirements);
  else if (!plane) hook_GetImageMemoryRequirements(handle, question.image, &out.memoryRequirements);
  else hook_GetImageMemoryRequirements2(handle, &question, &out);
}

HOOK(VkResult)
hook_CreateBuffer(VkDevice handle, const VkBufferCreateInfo *info, const VkAllocationCallbacks *allocator,
                  VkBuffer *buffer) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(CREATE_BUFFER, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->CreateBuffer(handle, info, allocator, buffer);
  if (result != VK_SUCCESS) {
    return failed(device, CALLER, CREATE_BUFFER, result, is_fault ? BY_FAULT : BY_DRIVER, info->size, 0);
  }
  uint64_t row[4 + MOST_DESCRIBING] = {device->number, OBJECT_BUFFER, NUMBER_OF(*buffer)};
  record_with_stack(CALLER, ROW_CREATED, row, 4 + describe_buffer(info, row + 4));
  return result;
}

// Binds of a sparse image are in texels, and only the shape of its tiles turns those into bytes.
static void record_tile_shapes(Device *device, VkImage image) {
  VkSparseImageMemoryRequirements aspects[8];
  uint32_t count = 0;
  device->GetImageSparseMemoryRequirements(device->handle, image, &count, NULL);
  if (count > COUNT(aspects)) count = COUNT(aspects);
  device->GetImageSparseMemoryRequirements(device->handle, image, &count, aspects);
  for (uint32_t index = 0; index < count; index++) {
    VkImageAspectFlags mask = aspects[index].formatProperties.aspectMask;
    VkExtent3D tile = aspects[index].formatProperties.imageGranularity;
    record(ROW_TILE_SHAPE,
           NUMBERS(device->number, OBJECT_IMAGE, NUMBER_OF(image), mask, tile.width, tile.height, tile.depth), NULL);
  }
}

HOOK(VkResult)
hook_CreateImage(VkDevice handle, const VkImageCreateInfo *info, const VkAllocationCallbacks *allocator,
                 VkImage *image) {
  Device *device = device_of(handle);
  bool is_fault = must_fail(CREATE_IMAGE, CALLER);
  VkResult result = is_fault ? VK_ERROR_OUT_OF_DEVICE_MEMORY : device->CreateImage(handle, info, allocator, image);
  if (result != VK_SUCCESS) return failed(device, CALLER, CREATE_IMAGE, result, is_fault ? BY_FAULT : BY_DRIVER, 0, 0);
  set_transient(device, *image, info->usage & VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT);
  uint64_t row[4 + MOST_DESCRIBING] = {device->number, OBJECT_IMAGE, NUMBER_OF(*image)};
  record_with_stack(CALLER, ROW_CREATED, row, 4 + describe_image(info, row + 4));
  if (info->flags & VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT) record_tile_shapes(device, *image);
  return result;
}

HOOK(void) hook_DestroyBuffer(VkDevice handle, VkBuffer buffer, const VkAllocationCallbacks *allocator) {
  Device *device = device_of(handle);
  if (buffer) record(ROW_DESTROYED, NUMBERS(device->number, OBJECT_BUFFER, NUMBER_OF(buffer)), NULL);
  device->DestroyBuffer(handle, buffer, allocator);
}

HOOK(void) hook_DestroyImage(VkDevice handle, VkImage image, const VkAllocationCallbacks *allocator) {
  Device *device = device_of(handle);
  if (image) record(ROW_DESTROYED, NUMBERS(device->number, OBJECT_IMAGE, NUMBER_OF(image)), NULL);
  set_transient(device, image, false);
  device->DestroyImage(handle, image, allocator);
}

// Both extensions that name objects number memory, buffers and images in our order, from 8.
static void record_name(Device *device, uint32_t type, uint64_t object, const char *name) {
  if (type < VK_OBJECT_TYPE_DEVICE_MEMORY || type > VK_OBJECT_TYPE_IMAGE) return;
  record(ROW_NAMED, NUMBERS(device->number, type - VK_OBJECT_TYPE_DEVICE_MEMORY, object), name);
}

HOOK(VkResult) hook_SetDebugUtilsObjectNameEXT(VkDevice handle, const VkDebugUtilsObjectNameInfoEXT *info) {
  Device *device = device_of(handle);
  record_name(device, info->objectType, info->objectHandle, info->pObjectName);
  return device->SetDebugUtilsObjectNameEXT ? device->SetDebugUtilsObjectNameEXT(handle, info) : VK_SUCCESS;
}

HOOK(VkResult) hook_DebugMarkerSetObjectNameEXT(VkDevice handle, const VkDebugMarkerObjectNameInfoEXT *info) {
  Device *device = device_of(handle);
  record_name(device, info->objectType, info->object, info->pObjectName);
  return device->DebugMarkerSetObjectNameEXT(handle, info);
}

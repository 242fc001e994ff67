// Vulkan 1.3's headers are enough to build the layer. These are the later additions that it follows.
#ifndef NEWER_VULKAN_H
#define NEWER_VULKAN_H

#define VK_NO_PROTOTYPES
#include <vulkan/vk_layer.h>

#define TYPE_FRAME_BOUNDARY_FEATURES ((VkStructureType)1000375000)
#define TYPE_FRAME_BOUNDARY ((VkStructureType)1000375001)
#define TYPE_BUFFER_USAGE_FLAGS_2 ((VkStructureType)1000470006)
#define TYPE_BIND_MEMORY_STATUS ((VkStructureType)1000545002)
#define FRAME_BOUNDARY_EXTENSION "VK_EXT_frame_boundary"
#define FRAME_END_BIT 1U

// Each is the start of Vulkan's struct, as far as the layer reads it.
typedef struct {
  VkBaseInStructure base;
  VkFlags flags;
  VkDeviceMemory memory;
  VkDeviceSize offset;
  VkDeviceSize size;
} MemoryMapInfo;

typedef struct {
  VkBaseInStructure base;
  VkFlags flags;
  VkDeviceMemory memory;
} MemoryUnmapInfo;

typedef struct {
  VkBaseInStructure base;
  uint64_t usage;
} BufferUsageFlags2;

typedef struct {
  VkBaseInStructure base;
  VkResult *result;
} BindMemoryStatus;

// A frame boundary's flags, a feature, the handle type of an import, or the types that imported memory may have.
typedef struct {
  VkBaseInStructure base;
  uint32_t value;
} FirstMember;

typedef struct {
  VkBaseInStructure base;
  uint32_t index;
  VkMemoryRequirements requirements;
} VideoSessionRequirements;

typedef VkResult(VKAPI_PTR *PFN_MapMemory2)(VkDevice, const MemoryMapInfo *, void **);
typedef VkResult(VKAPI_PTR *PFN_UnmapMemory2)(VkDevice, const MemoryUnmapInfo *);
typedef VkResult(VKAPI_PTR *PFN_HandleProperties)(VkDevice, VkFlags, const void *, FirstMember *);
typedef VkResult(VKAPI_PTR *PFN_VideoRequirements)(VkDevice, uint64_t, uint32_t *, VideoSessionRequirements *);
typedef void(VKAPI_PTR *PFN_OtherRequirements)(VkDevice, const void *, VkMemoryRequirements2 *);

#endif

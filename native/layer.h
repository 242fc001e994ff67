// What the parts of the layer share: the calls that it follows, and its instances, GPUs and devices.
#ifndef LAYER_H
#define LAYER_H

#include "newer-vulkan.h"
#include "recording.h"

#include <stdatomic.h>

#define LAYER_NAME "VK_LAYER_VKLEDGER_memory"
#define HOOK(type) VKAPI_ATTR type VKAPI_CALL
#define CALLER __builtin_return_address(0)
// A handle is a pointer or a number, by the platform.
#define NUMBER_OF(handle) ((uint64_t)(handle))

// X(type, name) for each call that has a hook. The hook also serves the call's name with KHR after it.
#define CORE(X, name) X(PFN_vk##name, name)
#define INSTANCE_CALLS(X)                                                                                              \
  CORE(X, DestroyInstance)                                                                                             \
  CORE(X, EnumeratePhysicalDevices)                                                                                    \
  CORE(X, EnumeratePhysicalDeviceGroups)                                                                               \
  CORE(X, EnumerateDeviceExtensionProperties)                                                                          \
  CORE(X, GetPhysicalDeviceFeatures2)                                                                                  \
  CORE(X, GetPhysicalDeviceProperties)                                                                                 \
  CORE(X, GetPhysicalDeviceProperties2)                                                                                \
  CORE(X, GetPhysicalDeviceMemoryProperties)                                                                           \
  CORE(X, GetPhysicalDeviceMemoryProperties2)
#define DEVICE_CALLS(X)                                                                                                \
  CORE(X, DestroyDevice)                                                                                               \
  CORE(X, AllocateMemory)                                                                                              \
  CORE(X, FreeMemory)                                                                                                  \
  CORE(X, MapMemory)                                                                                                   \
  CORE(X, UnmapMemory)                                                                                                 \
  X(PFN_MapMemory2, MapMemory2)                                                                                        \
  X(PFN_UnmapMemory2, UnmapMemory2)                                                                                    \
  CORE(X, CreateBuffer)                                                                                                \
  CORE(X, CreateImage)                                                                                                 \
  CORE(X, DestroyBuffer)                                                                                               \
  CORE(X, DestroyImage)                                                                                                \
  CORE(X, GetBufferMemoryRequirements)                                                                                 \
  CORE(X, GetImageMemoryRequirements)                                                                                  \
  CORE(X, GetBufferMemoryRequirements2)                                                                                \
  CORE(X, GetImageMemoryRequirements2)                                                                                 \
  CORE(X, GetDeviceBufferMemoryRequirements)                                                                           \
  CORE(X, GetDeviceImageMemoryRequirements)                                                                            \
  CORE(X, BindBufferMemory)                                                                                            \
  CORE(X, BindImageMemory)                                                                                             \
  CORE(X, BindBufferMemory2)                                                                                           \
  CORE(X, BindImageMemory2)                                                                                            \
  CORE(X, QueueBindSparse)                                                                                             \
  CORE(X, QueueSubmit)                                                                                                 \
  CORE(X, QueueSubmit2)                                                                                                \
  CORE(X, QueuePresentKHR)                                                                                             \
  CORE(X, SetDebugUtilsObjectNameEXT)                                                                                  \
  CORE(X, DebugMarkerSetObjectNameEXT)                                                                                 \
  CORE(X, QueueBeginDebugUtilsLabelEXT)                                                                                \
  CORE(X, QueueInsertDebugUtilsLabelEXT)                                                                               \
  CORE(X, CmdBeginDebugUtilsLabelEXT)                                                                                  \
  CORE(X, CmdInsertDebugUtilsLabelEXT)                                                                                 \
  CORE(X, GetDeviceMemoryCommitment)                                                                                   \
  CORE(X, GetDeviceGroupPeerMemoryFeatures)                                                                            \
  CORE(X, GetMemoryFdPropertiesKHR)                                                                                    \
  X(PFN_HandleProperties, GetMemoryHostPointerPropertiesEXT)                                                           \
  X(PFN_HandleProperties, GetMemoryWin32HandlePropertiesKHR)                                                           \
  X(PFN_VideoRequirements, GetVideoSessionMemoryRequirementsKHR)                                                       \
  X(PFN_OtherRequirements, GetAccelerationStructureMemoryRequirementsNV)                                               \
  X(PFN_OtherRequirements, GetGeneratedCommandsMemoryRequirementsNV)                                                   \
  X(PFN_OtherRequirements, GetGeneratedCommandsMemoryRequirementsEXT)

#define DECLARE_HOOK(type, name) __typeof__(*(type)0) hook_##name;
#define DECLARE_NEXT(type, name) type name;
INSTANCE_CALLS(DECLARE_HOOK)
DEVICE_CALLS(DECLARE_HOOK)

// All of a GPU that bears on memory.
typedef struct {
  char name[VK_MAX_PHYSICAL_DEVICE_NAME_SIZE];
  VkPhysicalDeviceType type;
  uint64_t granularity;
  uint64_t atom_size;
  uint64_t most_allocations;
  // 0 if it is unknown.
  uint64_t largest_allocation;
  VkPhysicalDeviceMemoryProperties memory;
} Layout;

enum { MOST_NOTES = 12, NOTE_BYTES = 256 };

// A GPU of the process, whichever instance sees it. Those from `usage` on change, under the lock.
typedef struct Gpu {
  struct Gpu *next;
  uint64_t identity;
  uint32_t number;
  uint32_t api_version;
  Layout real;
  // What the program is shown. It differs only where the layer pretends.
  Layout shown;
  // By shown type, the real type behind it.
  uint32_t real_types[VK_MAX_MEMORY_TYPES];
  // The shown types that no resource is allowed.
  uint32_t barred_types;
  uint64_t usage[VK_MAX_MEMORY_HEAPS];
  // What could not be pretended.
  char notes[MOST_NOTES][NOTE_BYTES];
  uint32_t note_count;
  uint64_t budgets_hash;
  bool has_unusable_types;
} Gpu;

// Instances and devices lie in lists that only grow, so that finding one takes no lock. A destroyed one is used again.
typedef struct Entry {
  struct Entry *next;
  // The loader's dispatch table, which an object shares with its children. NULL while the entry is not in use.
  _Atomic(const void *) key;
  bool is_claimed;
} Entry;

enum { MOST_PHYSICAL_DEVICES = 64 };

typedef struct {
  Entry entry;
  VkInstance handle;
  uint32_t api_version;
  PFN_vkGetInstanceProcAddr get_address;
  INSTANCE_CALLS(DECLARE_NEXT)
  struct {
    VkPhysicalDevice handle;
    uint64_t model;
    Gpu *gpu;
  } physical[MOST_PHYSICAL_DEVICES];
  uint32_t physical_count;
} Instance;

typedef struct {
  Entry entry;
  VkDevice handle;
  uint32_t number;
  Gpu *gpu;
  PFN_vkGetDeviceProcAddr get_address;
  PFN_vkGetImageSparseMemoryRequirements GetImageSparseMemoryRequirements;
  DEVICE_CALLS(DECLARE_NEXT)
  // Under the lock: it has marked a frame's end itself, and what it holds of a pretended GPU.
  bool marks_frames;
  uint64_t allocation_count;
  uint64_t usage[VK_MAX_MEMORY_HEAPS];
} Device;

// dispatch.c. Each takes any dispatchable object: a physical device finds its instance, and a queue its device.
Instance *instance_of(const void *object);
Device *device_of(const void *object);
// Writes the rows of the devices that exist. It needs the lock.
void describe_devices(void);
void *find_chained(const void *chain, VkStructureType type);

// gpus.c
Gpu *gpu_of(Instance *instance, VkPhysicalDevice physical);
void describe_gpu(Gpu *gpu);
// True for an extension that the program sees though the driver lacks it.
bool is_ours_alone(Instance *instance, VkPhysicalDevice physical, const char *extension);

// resources.c. Records the driver's answer, as if the program had asked.
void ask_for_requirements(Device *device, ObjectType type, uint64_t resource, uint64_t plane);

// frames.c
void follow_frame_boundary(Device *device, const void *chain);

// The calls that can fail for want of memory, and what made one fail.
typedef enum {
  ALLOCATE,
  CREATE_BUFFER,
  CREATE_IMAGE,
  BIND_BUFFER,
  BIND_IMAGE,
  MAP,
  BIND_SPARSE,
  FALLIBLE_CALLS
} Fallible;
typedef enum { BY_DRIVER, BY_FAULT, BY_FULL_HEAP, BY_ALLOCATION_COUNT, BY_ALLOCATION_SIZE, BY_UNMAPPABLE } Cause;

// faults.c
void faults_configure(bool list_calls);
// Counts a call, and says whether the plan fails it.
bool must_fail(Fallible call, const void *caller);
// What a heap has shrunk to by now. It needs the lock.
uint64_t shrunk_size(uint32_t heap);
bool has_shrinking_heaps(void);
// Records a failure, and gives its result.
VkResult failed(Device *device, const void *caller, Fallible call, VkResult result, Cause cause, uint64_t size,
                uint32_t memory_type);

// pretend.c
void pretend_configure(void);
bool is_pretending(void);
// False if only heaps are cut down.
bool has_other_gpu(void);
// Fills in what the program is shown of a new GPU.
void choose_shown_layout(Gpu *gpu);
// Turns the driver's memoryTypeBits into those of the shown types.
uint32_t shown_type_bits(Gpu *gpu, uint32_t real_bits, bool is_transient);

// heaps.c counts the memory of heaps that are pretended or shrink.
bool is_counting(void);
VkResult take_from_heap(Device *device, const VkMemoryAllocateInfo *info, Cause *cause);
// Ends what `take_from_heap` began. `memory` is null if the driver refused.
void settle_allocation(Device *device, const VkMemoryAllocateInfo *info, VkDeviceMemory memory);
void give_back_to_heap(Device *device, VkDeviceMemory memory);
void give_back_all(Device *device);
// False if the memory is not counted.
bool find_allocation(Device *device, VkDeviceMemory memory, uint64_t *size, uint32_t *type);
void set_transient(Device *device, VkImage image, bool is_transient);
bool is_transient(Device *device, VkImage image);

#endif

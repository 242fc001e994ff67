// The layer's place in the loader's chain: instances, devices, and which function a name stands for.
#include "layer.h"

#include <stddef.h>

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

typedef struct {
  const char *name;
  const char *alias;
  PFN_vkVoidFunction hook;
  // Where an instance or a device keeps the next layer's function.
  size_t offset;
} Call;

#define INSTANCE_CALL(type, name)                                                                                      \
  {"vk" #name, "vk" #name "KHR", (PFN_vkVoidFunction)hook_##name, offsetof(Instance, name)},
#define DEVICE_CALL(type, name) {"vk" #name, "vk" #name "KHR", (PFN_vkVoidFunction)hook_##name, offsetof(Device, name)},
static const Call instance_calls[] = {INSTANCE_CALLS(INSTANCE_CALL)};
static const Call device_calls[] = {DEVICE_CALLS(DEVICE_CALL)};

static _Atomic(Entry *) instances;
static _Atomic(Entry *) devices;

static const void *key_of(const void *object) { return *(const void *const *)object; }

static void *find_entry(Entry *entry, const void *object) {
  while (entry && atomic_load_explicit(&entry->key, memory_order_acquire) != key_of(object)) entry = entry->next;
  return entry;
}

Instance *instance_of(const void *object) { return find_entry(instances, object); }
Device *device_of(const void *object) { return find_entry(devices, object); }

// A zeroed instance or device, which nobody finds until it has a key.
static void *claim_entry(_Atomic(Entry *) *list, size_t size) {
  lock();
  Entry *entry = *list;
  while (entry && entry->is_claimed) entry = entry->next;
  if (entry) memset(entry + 1, 0, size - sizeof *entry);
  else if ((entry = calloc(1, size))) {
    entry->next = *list;
    *list = entry;
  }
  if (entry) entry->is_claimed = true;
  unlock();
  return entry;
}

static void release_entry(Entry *entry) {
  lock();
  entry->key = NULL;
  entry->is_claimed = false;
  unlock();
}

void *find_chained(const void *chain, VkStructureType type) {
  const VkBaseInStructure *link = chain;
  while (link && link->sType != type) link = link->pNext;
  return (void *)link;
}

// The loader's word on what comes after this layer. Its structs for instances and devices begin alike.
static void *find_link(const void *chain, VkStructureType type) {
  VkLayerDeviceCreateInfo *link = find_chained(chain, type);
  while (link && link->function != VK_LAYER_LINK_INFO) link = find_chained(link->pNext, type);
  return link;
}

static HOOK(VkResult)
    create_instance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *allocator, VkInstance *handle) {
  start_layer();
  VkLayerInstanceCreateInfo *link = find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
  if (!link) return VK_ERROR_INITIALIZATION_FAILED;
  Instance *instance = claim_entry(&instances, sizeof *instance);
  if (!instance) return VK_ERROR_OUT_OF_HOST_MEMORY;
  PFN_vkGetInstanceProcAddr next = instance->get_address = link->u.pLayerInfo->pfnNextGetInstanceProcAddr;
  link->u.pLayerInfo = link->u.pLayerInfo->pNext;
  VkResult result = ((PFN_vkCreateInstance)next(NULL, "vkCreateInstance"))(info, allocator, handle);
  if (result != VK_SUCCESS) {
    release_entry(&instance->entry);
    return result;
  }
  instance->handle = *handle;
  instance->api_version = info->pApplicationInfo ? info->pApplicationInfo->apiVersion : 0;
  for (const Call *call = instance_calls; call < instance_calls + COUNT(instance_calls); call++) {
    // The chain knows both names whatever is enabled, and only one may be valid to call.
    PFN_vkVoidFunction function = instance->api_version < VK_API_VERSION_1_1 ? next(*handle, call->alias) : NULL;
    if (!function) function = next(*handle, call->name);
    memcpy((char *)instance + call->offset, (const void *)&function, sizeof function);
  }
  instance->entry.key = key_of(*handle);
  return result;
}

HOOK(void) hook_DestroyInstance(VkInstance handle, const VkAllocationCallbacks *allocator) {
  if (!handle) return;
  Instance *instance = instance_of(handle);
  PFN_vkDestroyInstance destroy = instance->DestroyInstance;
  release_entry(&instance->entry);
  destroy(handle, allocator);
}

static void describe_device(Device *device) {
  describe_gpu(device->gpu);
  put(ROW_CREATED, NUMBERS(device->number, OBJECT_DEVICE, 0, 0, device->gpu->number), NULL);
}

void describe_devices(void) {
  for (Entry *entry = devices; entry; entry = entry->next) {
    if (entry->key) describe_device((Device *)entry);
  }
}

// These work on a device, but are of an instance's extension, so the loader asks the instance's chain for them.
static bool is_debug_utility(const char *name) { return strstr(name, "DebugUtils") != NULL; }

static void add_device(const Instance *instance, Device *device, VkDevice handle) {
  static uint32_t device_count;
  PFN_vkGetDeviceProcAddr next = device->get_address;
  device->handle = handle;
  for (const Call *call = device_calls; call < device_calls + COUNT(device_calls); call++) {
    PFN_vkVoidFunction function =
        is_debug_utility(call->name) ? instance->get_address(instance->handle, call->name) : NULL;
    // An extension's name is known only if it is enabled, while a newer core name may be known in any case.
    if (!function) function = next(handle, call->alias);
    if (!function) function = next(handle, call->name);
    memcpy((char *)device + call->offset, (const void *)&function, sizeof function);
  }
  device->GetImageSparseMemoryRequirements =
      (PFN_vkGetImageSparseMemoryRequirements)next(handle, "vkGetImageSparseMemoryRequirements");
  lock();
  begin_rows();
  device->number = ++device_count;
  device->entry.key = key_of(handle);
  describe_device(device);
  unlock();
}

static HOOK(VkResult) create_device(VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                                    const VkAllocationCallbacks *allocator, VkDevice *handle) {
  VkLayerDeviceCreateInfo *link = find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
  if (!link) return VK_ERROR_INITIALIZATION_FAILED;
  Instance *instance = instance_of(physical);
  Gpu *gpu = gpu_of(instance, physical);
  const char **extensions = (const char **)calloc(info->enabledExtensionCount + 1, sizeof *extensions);
  Device *device = gpu && extensions ? claim_entry(&devices, sizeof *device) : NULL;
  VkResult result = VK_ERROR_OUT_OF_HOST_MEMORY;
  if (device) {
    VkDeviceCreateInfo passed = *info;
    passed.ppEnabledExtensionNames = extensions;
    passed.enabledExtensionCount = 0;
    for (uint32_t index = 0; index < info->enabledExtensionCount; index++) {
      const char *name = info->ppEnabledExtensionNames[index];
      if (!is_ours_alone(instance, physical, name)) extensions[passed.enabledExtensionCount++] = name;
    }
    const VkLayerDeviceLink *next = link->u.pLayerInfo;
    link->u.pLayerInfo = next->pNext;
    device->gpu = gpu;
    device->get_address = next->pfnNextGetDeviceProcAddr;
    PFN_vkCreateDevice create =
        (PFN_vkCreateDevice)next->pfnNextGetInstanceProcAddr(instance->handle, "vkCreateDevice");
    result = create(physical, &passed, allocator, handle);
    if (result == VK_SUCCESS) add_device(instance, device, *handle);
    else release_entry(&device->entry);
  }
  free((void *)extensions);
  return result;
}

HOOK(void) hook_DestroyDevice(VkDevice handle, const VkAllocationCallbacks *allocator) {
  if (!handle) return;
  Device *device = device_of(handle);
  PFN_vkDestroyDevice destroy = device->DestroyDevice;
  record(ROW_DESTROYED, NUMBERS(device->number, OBJECT_DEVICE, 0), NULL);
  give_back_all(device);
  release_entry(&device->entry);
  destroy(handle, allocator);
}

// Our hook for a function that the next layer has, else that function, which may be null.
static PFN_vkVoidFunction hooked(const Call *calls, size_t count, const char *name, PFN_vkVoidFunction next) {
  for (const Call *call = calls; next && call < calls + count; call++) {
    if (strcmp(name, call->name) == 0 || strcmp(name, call->alias) == 0) return call->hook;
  }
  return next;
}

static HOOK(PFN_vkVoidFunction) get_device_address(VkDevice handle, const char *name) {
  if (strcmp(name, "vkGetDeviceProcAddr") == 0) return (PFN_vkVoidFunction)get_device_address;
  Device *device = handle ? device_of(handle) : NULL;
  return device ? hooked(device_calls, COUNT(device_calls), name, device->get_address(handle, name)) : NULL;
}

static HOOK(PFN_vkVoidFunction) get_instance_address(VkInstance handle, const char *name) {
  if (strcmp(name, "vkGetInstanceProcAddr") == 0) return (PFN_vkVoidFunction)get_instance_address;
  if (strcmp(name, "vkGetDeviceProcAddr") == 0) return (PFN_vkVoidFunction)get_device_address;
  if (strcmp(name, "vkCreateInstance") == 0) return (PFN_vkVoidFunction)create_instance;
  if (strcmp(name, "vkCreateDevice") == 0) return (PFN_vkVoidFunction)create_device;
  Instance *instance = handle ? instance_of(handle) : NULL;
  if (!instance) return NULL;
  PFN_vkVoidFunction next = instance->get_address(handle, name);
  // A layer above may ask here for any function of a device.
  return hooked(device_calls, COUNT(device_calls), name, hooked(instance_calls, COUNT(instance_calls), name, next));
}

// The headers declare the usual name without exporting it, so the manifest names this one.
EXPORTED HOOK(VkResult) vkledger_negotiate(VkNegotiateLayerInterface *offer) {
  if (offer->loaderLayerInterfaceVersion < 2) return VK_ERROR_INITIALIZATION_FAILED;
  offer->loaderLayerInterfaceVersion = 2;
  offer->pfnGetInstanceProcAddr = get_instance_address;
  offer->pfnGetDeviceProcAddr = get_device_address;
  offer->pfnGetPhysicalDeviceProcAddr = NULL;
  return VK_SUCCESS;
}

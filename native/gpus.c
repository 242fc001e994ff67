// What the program asks of a physical device: properties, budgets and extensions.
#include "layer.h"

#include <vkledger/table.h>

static Gpu *gpus;

static void read_layout(Instance *instance, VkPhysicalDevice physical, const VkPhysicalDeviceProperties *properties,
                        Layout *layout) {
  memcpy(layout->name, properties->deviceName, sizeof layout->name);
  layout->type = properties->deviceType;
  layout->granularity = properties->limits.bufferImageGranularity;
  layout->atom_size = properties->limits.nonCoherentAtomSize;
  layout->most_allocations = properties->limits.maxMemoryAllocationCount;
  instance->GetPhysicalDeviceMemoryProperties(physical, &layout->memory);
  if (instance->api_version < VK_API_VERSION_1_1 || properties->apiVersion < VK_API_VERSION_1_1) return;
  VkPhysicalDeviceMaintenance3Properties more = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_3_PROPERTIES};
  VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &more};
  instance->GetPhysicalDeviceProperties2(physical, &all);
  layout->largest_allocation = more.maxMemoryAllocationSize;
}

static Gpu *find_gpu(const Instance *instance, VkPhysicalDevice physical) {
  for (uint32_t index = 0; index < instance->physical_count; index++) {
    if (instance->physical[index].handle == physical) return instance->physical[index].gpu;
  }
  return NULL;
}

// Each instance has handles of its own, so a GPU is known by its model, and among twins by its turn.
static Gpu *add_gpu(Instance *instance, VkPhysicalDevice physical, uint64_t model, Gpu *fresh) {
  uint32_t count = instance->physical_count;
  if (count == MOST_PHYSICAL_DEVICES) return NULL;
  fresh->identity = model;
  for (uint32_t index = 0; index < count; index++) fresh->identity += instance->physical[index].model == model;
  Gpu *gpu = gpus;
  while (gpu && gpu->identity != fresh->identity) gpu = gpu->next;
  if (!gpu) {
    fresh->number = gpus ? gpus->number + 1 : 0;
    fresh->next = gpus;
    gpu = gpus = fresh;
  }
  instance->physical[count].handle = physical;
  instance->physical[count].model = model;
  instance->physical[instance->physical_count++].gpu = gpu;
  return gpu;
}

Gpu *gpu_of(Instance *instance, VkPhysicalDevice physical) {
  lock();
  Gpu *gpu = find_gpu(instance, physical);
  unlock();
  Gpu *fresh = gpu ? NULL : calloc(1, sizeof *fresh);
  if (!fresh) return gpu;
  VkPhysicalDeviceProperties properties;
  instance->GetPhysicalDeviceProperties(physical, &properties);
  fresh->api_version = properties.apiVersion;
  read_layout(instance, physical, &properties, &fresh->real);
  choose_shown_layout(fresh);
  uint64_t model =
      vkl_mix_text(vkl_mix(vkl_mix(0, properties.deviceID), properties.driverVersion), properties.deviceName);
  lock();
  gpu = find_gpu(instance, physical);
  if (!gpu) gpu = add_gpu(instance, physical, model, fresh);
  unlock();
  if (gpu != fresh) free(fresh);
  return gpu;
}

// Meeting GPUs in the order of the list gives twins their turns, whichever of them the program goes on to use.
static void meet_gpus(Instance *instance, const VkPhysicalDevice *list, uint32_t count) {
  for (uint32_t index = 0; index < count; index++) gpu_of(instance, list[index]);
}

HOOK(VkResult) hook_EnumeratePhysicalDevices(VkInstance handle, uint32_t *count, VkPhysicalDevice *list) {
  Instance *instance = instance_of(handle);
  VkResult result = instance->EnumeratePhysicalDevices(handle, count, list);
  if (list && result >= 0) meet_gpus(instance, list, *count);
  return result;
}

HOOK(VkResult)
hook_EnumeratePhysicalDeviceGroups(VkInstance handle, uint32_t *count, VkPhysicalDeviceGroupProperties *groups) {
  Instance *instance = instance_of(handle);
  VkResult result = instance->EnumeratePhysicalDeviceGroups(handle, count, groups);
  for (uint32_t index = 0; groups && result >= 0 && index < *count; index++) {
    meet_gpus(instance, groups[index].physicalDevices, groups[index].physicalDeviceCount);
  }
  return result;
}

void describe_gpu(Gpu *gpu) {
  const Layout *layout = &gpu->shown;
  const VkPhysicalDeviceMemoryProperties *memory = &layout->memory;
  uint64_t row[VKL_MOST_NUMBERS] = {gpu->number,
                                    layout->type,
                                    gpu->api_version,
                                    layout->granularity,
                                    layout->atom_size,
                                    layout->most_allocations,
                                    layout->largest_allocation,
                                    memory->memoryHeapCount,
                                    memory->memoryTypeCount};
  size_t count = 9;
  for (uint32_t heap = 0; heap < memory->memoryHeapCount; heap++) {
    row[count++] = memory->memoryHeaps[heap].size;
    row[count++] = memory->memoryHeaps[heap].flags;
  }
  for (uint32_t type = 0; type < memory->memoryTypeCount; type++) {
    row[count++] = memory->memoryTypes[type].heapIndex;
    row[count++] = memory->memoryTypes[type].propertyFlags;
  }
  put(ROW_GPU, row, count, layout->name);
  for (uint32_t note = 0; note < gpu->note_count; note++) put(ROW_NOTE, NUMBERS(gpu->number, note), gpu->notes[note]);
  gpu->budgets_hash = 0;
}

static const Gpu *pretended(Instance *instance, VkPhysicalDevice physical) {
  return is_pretending() ? gpu_of(instance, physical) : NULL;
}

static void show_properties(const Gpu *gpu, VkPhysicalDeviceProperties *properties) {
  if (!gpu) return;
  properties->deviceType = gpu->shown.type;
  properties->limits.bufferImageGranularity = gpu->shown.granularity;
  properties->limits.nonCoherentAtomSize = gpu->shown.atom_size;
  properties->limits.maxMemoryAllocationCount = (uint32_t)gpu->shown.most_allocations;
}

HOOK(void) hook_GetPhysicalDeviceProperties(VkPhysicalDevice physical, VkPhysicalDeviceProperties *properties) {
  Instance *instance = instance_of(physical);
  instance->GetPhysicalDeviceProperties(physical, properties);
  show_properties(pretended(instance, physical), properties);
}

static void lower_to(uint64_t *value, uint64_t most) {
  if (most < *value) *value = most;
}

HOOK(void) hook_GetPhysicalDeviceProperties2(VkPhysicalDevice physical, VkPhysicalDeviceProperties2 *properties) {
  Instance *instance = instance_of(physical);
  instance->GetPhysicalDeviceProperties2(physical, properties);
  const Gpu *gpu = pretended(instance, physical);
  show_properties(gpu, &properties->properties);
  if (!gpu || !gpu->shown.largest_allocation) return;
  VkPhysicalDeviceMaintenance3Properties *older =
      find_chained(properties, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_3_PROPERTIES);
  VkPhysicalDeviceVulkan11Properties *newer =
      find_chained(properties, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_1_PROPERTIES);
  if (older) lower_to(&older->maxMemoryAllocationSize, gpu->shown.largest_allocation);
  if (newer) lower_to(&newer->maxMemoryAllocationSize, gpu->shown.largest_allocation);
}

HOOK(void) hook_GetPhysicalDeviceMemoryProperties(VkPhysicalDevice physical, VkPhysicalDeviceMemoryProperties *memory) {
  Instance *instance = instance_of(physical);
  const Gpu *gpu = pretended(instance, physical);
  if (gpu) *memory = gpu->shown.memory;
  else instance->GetPhysicalDeviceMemoryProperties(physical, memory);
}

// A driver's own budget, which is 0 if it has none, holds for its own heaps. It needs the lock.
static void show_budgets(const Gpu *gpu, VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets) {
  const VkPhysicalDeviceMemoryProperties *memory = &gpu->shown.memory;
  for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) {
    uint64_t size = heap < memory->memoryHeapCount ? memory->memoryHeaps[heap].size : 0;
    if (has_other_gpu() || !budgets->heapBudget[heap]) budgets->heapBudget[heap] = size;
    lower_to(&budgets->heapBudget[heap], size);
    lower_to(&budgets->heapBudget[heap], shrunk_size(heap));
    budgets->heapUsage[heap] = gpu->usage[heap];
  }
}

// Many programs ask in every frame, so only a change is written. It needs the lock.
static void put_budgets(Gpu *gpu, const VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets) {
  uint64_t row[1 + 2 * VK_MAX_MEMORY_HEAPS] = {gpu->number};
  size_t count = 1;
  uint64_t hash = 0;
  for (uint32_t heap = 0; heap < gpu->shown.memory.memoryHeapCount; heap++) {
    hash = vkl_mix(hash, row[count++] = budgets->heapBudget[heap]);
    hash = vkl_mix(hash, row[count++] = budgets->heapUsage[heap]);
  }
  // Vulkan allows no budget of 0: the driver lacks the extension, and has left the struct alone.
  bool is_answered = budgets->heapBudget[0] || is_counting();
  if (!is_recording() || !is_answered || hash == gpu->budgets_hash) return;
  begin_rows();
  put(ROW_BUDGETS, row, count, NULL);
  gpu->budgets_hash = hash;
}

HOOK(void)
hook_GetPhysicalDeviceMemoryProperties2(VkPhysicalDevice physical, VkPhysicalDeviceMemoryProperties2 *memory) {
  Instance *instance = instance_of(physical);
  VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets =
      find_chained(memory, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);
  if (budgets && is_counting()) memset(budgets->heapBudget, 0, sizeof budgets->heapBudget);
  if (!has_other_gpu()) instance->GetPhysicalDeviceMemoryProperties2(physical, memory);
  Gpu *gpu = budgets || is_pretending() ? gpu_of(instance, physical) : NULL;
  if (gpu && is_pretending()) memory->memoryProperties = gpu->shown.memory;
  if (!gpu || !budgets) return;
  lock();
  if (is_counting()) show_budgets(gpu, budgets);
  put_budgets(gpu, budgets);
  unlock();
}

HOOK(void) hook_GetPhysicalDeviceFeatures2(VkPhysicalDevice physical, VkPhysicalDeviceFeatures2 *features) {
  instance_of(physical)->GetPhysicalDeviceFeatures2(physical, features);
  FirstMember *frame_boundary = find_chained(features, TYPE_FRAME_BOUNDARY_FEATURES);
  if (frame_boundary) frame_boundary->value = VK_TRUE;
}

// The second is offered only while the layer counts memory itself.
static const VkExtensionProperties our_extensions[] = {{FRAME_BOUNDARY_EXTENSION, 1},
                                                       {VK_EXT_MEMORY_BUDGET_EXTENSION_NAME, 1}};

static uint32_t our_extension_count(void) { return is_counting() ? 2 : 1; }

static bool is_listed(const VkExtensionProperties *list, uint32_t count, const char *name) {
  while (count > 0 && strcmp(list[count - 1].extensionName, name) != 0) count--;
  return count > 0;
}

// The extensions of what lies below, with room for ours. The caller frees them.
static VkExtensionProperties *list_extensions(Instance *instance, VkPhysicalDevice physical, uint32_t *count) {
  if (instance->EnumerateDeviceExtensionProperties(physical, NULL, count, NULL) < 0) return NULL;
  VkExtensionProperties *list = calloc(*count + COUNT(our_extensions), sizeof *list);
  if (list && instance->EnumerateDeviceExtensionProperties(physical, NULL, count, list) >= 0) return list;
  free(list);
  return NULL;
}

bool is_ours_alone(Instance *instance, VkPhysicalDevice physical, const char *extension) {
  if (!is_listed(our_extensions, our_extension_count(), extension)) return false;
  uint32_t count = 0;
  VkExtensionProperties *list = list_extensions(instance, physical, &count);
  bool is_below = list && is_listed(list, count, extension);
  free(list);
  return !is_below;
}

static VkResult answer_with(const VkExtensionProperties *list, uint32_t total, uint32_t *count,
                            VkExtensionProperties *out) {
  if (!out || *count > total) *count = total;
  if (out) memcpy(out, list, *count * sizeof *list);
  return *count < total ? VK_INCOMPLETE : VK_SUCCESS;
}

HOOK(VkResult)
hook_EnumerateDeviceExtensionProperties(VkPhysicalDevice physical, const char *layer, uint32_t *count,
                                        VkExtensionProperties *out) {
  if (layer && strcmp(layer, LAYER_NAME) == 0) return answer_with(our_extensions, our_extension_count(), count, out);
  Instance *instance = instance_of(physical);
  uint32_t total = 0;
  VkExtensionProperties *list = layer && *layer ? NULL : list_extensions(instance, physical, &total);
  if (!list) return instance->EnumerateDeviceExtensionProperties(physical, layer, count, out);
  for (uint32_t index = 0; index < our_extension_count(); index++) {
    if (!is_listed(list, total, our_extensions[index].extensionName)) list[total++] = our_extensions[index];
  }
  VkResult result = answer_with(list, total, count, out);
  free(list);
  return result;
}

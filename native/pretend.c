// Shows the program another GPU's memory, or smaller heaps. Each shown type stands on a real type that can do all that
// it promises.
#include "layer.h"

#include <inttypes.h>

#define NOTE(gpu, ...)                                                                                                 \
  ((gpu)->note_count < MOST_NOTES ? (void)snprintf((gpu)->notes[(gpu)->note_count++], NOTE_BYTES, __VA_ARGS__)         \
                                  : (void)0)

// What a program's correctness rests on. The other properties only tell of speed.
static const VkMemoryPropertyFlags mappable =
    VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
static const VkMemoryPropertyFlags special =
    VK_MEMORY_PROPERTY_PROTECTED_BIT | VK_MEMORY_PROPERTY_DEVICE_COHERENT_BIT_AMD |
    VK_MEMORY_PROPERTY_DEVICE_UNCACHED_BIT_AMD | VK_MEMORY_PROPERTY_RDMA_CAPABLE_BIT_NV;

static Layout wanted;
// Pairs of a heap and its size.
static uint64_t heap_limits[2 * VK_MAX_MEMORY_HEAPS];
static size_t heap_limit_count;

bool has_other_gpu(void) { return wanted.memory.memoryTypeCount > 0; }
bool is_pretending(void) { return has_other_gpu() || heap_limit_count > 0; }

// The numbers are those of a GPU's row, without its number and version.
static bool read_layout(const uint64_t *numbers, size_t count, Layout *layout) {
  if (count < 7 || numbers[5] > VK_MAX_MEMORY_HEAPS || numbers[6] > VK_MAX_MEMORY_TYPES) return false;
  if (count != 7 + 2 * (numbers[5] + numbers[6])) return false;
  VkPhysicalDeviceMemoryProperties memory = {.memoryHeapCount = (uint32_t)numbers[5],
                                             .memoryTypeCount = (uint32_t)numbers[6]};
  const uint64_t *pair = numbers + 7;
  for (uint32_t heap = 0; heap < memory.memoryHeapCount; heap++, pair += 2) {
    memory.memoryHeaps[heap] = (VkMemoryHeap){.size = pair[0], .flags = (VkFlags)pair[1]};
  }
  for (uint32_t type = 0; type < memory.memoryTypeCount; type++, pair += 2) {
    if (pair[0] >= memory.memoryHeapCount) return false;
    memory.memoryTypes[type] = (VkMemoryType){.heapIndex = (uint32_t)pair[0], .propertyFlags = (VkFlags)pair[1]};
  }
  *layout = (Layout){"", (VkPhysicalDeviceType)numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], memory};
  return true;
}

void pretend_configure(void) {
  uint64_t numbers[VKL_MOST_NUMBERS];
  size_t count = read_numbers("VKLEDGER_DEVICE_LAYOUT", numbers, COUNT(numbers));
  if (count && !read_layout(numbers, count, &wanted))
    vkl_say("VKLEDGER_DEVICE_LAYOUT describes no GPU, and is ignored.");
  vkl_setting("VKLEDGER_DEVICE_NAME", wanted.name, sizeof wanted.name);
  heap_limit_count = read_numbers("VKLEDGER_HEAP_LIMITS", heap_limits, COUNT(heap_limits)) / 2;
}

static uint64_t heap_size(const Layout *layout, uint32_t type) {
  return layout->memory.memoryHeaps[layout->memory.memoryTypes[type].heapIndex].size;
}

// The real type most like a shown one, among those that keep its promises. -1 if there is none.
static int closest_real_type(const Gpu *gpu, uint32_t shown_type) {
  VkMemoryPropertyFlags flags = gpu->shown.memory.memoryTypes[shown_type].propertyFlags;
  int best = -1;
  int least_distance = INT32_MAX;
  for (uint32_t type = 0; type < gpu->real.memory.memoryTypeCount; type++) {
    VkMemoryPropertyFlags real = gpu->real.memory.memoryTypes[type].propertyFlags;
    VkMemoryPropertyFlags lacking = flags & ~real;
    VkMemoryPropertyFlags extra = real & ~flags;
    if (lacking & (mappable | special) || extra & (special | VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT)) continue;
    int distance = 2 * __builtin_popcount(lacking) + __builtin_popcount(extra);
    // A discrete GPU's small window of mappable video memory cannot stand for all of an integrated GPU's.
    if (flags & mappable && heap_size(&gpu->real, type) < heap_size(&gpu->shown, shown_type) / 4) distance += 8;
    if (distance >= least_distance) continue;
    best = (int)type;
    least_distance = distance;
  }
  return best;
}

static void choose_real_types(Gpu *gpu) {
  char barred[4 * VK_MAX_MEMORY_TYPES] = "";
  for (uint32_t type = 0; type < gpu->shown.memory.memoryTypeCount; type++) {
    if (closest_real_type(gpu, type) < 0) {
      // The type stays in the list, so that the others keep their indices.
      gpu->shown.memory.memoryTypes[type].propertyFlags &= ~special;
      size_t length = strlen(barred);
      snprintf(barred + length, sizeof barred - length, length ? ", %" PRIu32 : "%" PRIu32, type);
      gpu->barred_types |= 1U << type;
    }
    int real = closest_real_type(gpu, type);
    gpu->real_types[type] = real < 0 ? 0 : (uint32_t)real;
  }
  if (!gpu->barred_types) return;
  NOTE(gpu, "Not pretended: protected, device-coherent or RDMA memory. No resource may use memory type %s.", barred);
}

// `is_looser` says that the wanted value would allow what the real GPU does not.
static void keep_real_limit(Gpu *gpu, const char *name, uint64_t *shown, uint64_t real, bool is_looser) {
  if (!is_looser) return;
  NOTE(gpu, "Not pretended: %s is the real GPU's %" PRIu64 ", not %" PRIu64 ".", name, real, *shown);
  *shown = real;
}

static void choose_limits(Gpu *gpu) {
  Layout *shown = &gpu->shown;
  const Layout *real = &gpu->real;
  if (!shown->largest_allocation) shown->largest_allocation = real->largest_allocation;
  bool is_larger = real->largest_allocation && shown->largest_allocation > real->largest_allocation;
  keep_real_limit(gpu, "bufferImageGranularity", &shown->granularity, real->granularity,
                  shown->granularity < real->granularity);
  keep_real_limit(gpu, "nonCoherentAtomSize", &shown->atom_size, real->atom_size, shown->atom_size < real->atom_size);
  keep_real_limit(gpu, "maxMemoryAllocationCount", &shown->most_allocations, real->most_allocations,
                  shown->most_allocations > real->most_allocations);
  keep_real_limit(gpu, "maxMemoryAllocationSize", &shown->largest_allocation, real->largest_allocation, is_larger);
}

static void note_larger_heaps(Gpu *gpu) {
  for (uint32_t type = 0; type < gpu->shown.memory.memoryTypeCount; type++) {
    uint64_t real = heap_size(&gpu->real, gpu->real_types[type]);
    if (heap_size(&gpu->shown, type) <= real) continue;
    uint32_t heap = gpu->shown.memory.memoryTypes[type].heapIndex;
    NOTE(gpu, "Not pretended: heap %" PRIu32 " stands on a real one of %" PRIu64 " MiB, which may fill first.", heap,
         real >> 20);
    return;
  }
}

void choose_shown_layout(Gpu *gpu) {
  gpu->shown = has_other_gpu() ? wanted : gpu->real;
  for (uint32_t type = 0; type < VK_MAX_MEMORY_TYPES; type++) gpu->real_types[type] = type;
  if (has_other_gpu()) {
    NOTE(gpu, "The program was shown this GPU's memory, and ran on %.120s.", gpu->real.name);
    choose_real_types(gpu);
    choose_limits(gpu);
  }
  VkPhysicalDeviceMemoryProperties *memory = &gpu->shown.memory;
  for (const uint64_t *limit = heap_limits; limit < heap_limits + 2 * heap_limit_count; limit += 2) {
    if (limit[0] >= memory->memoryHeapCount) {
      NOTE(gpu, "Not pretended: a limit on heap %" PRIu64 ", which the GPU does not have.", limit[0]);
    } else if (limit[1] < memory->memoryHeaps[limit[0]].size) memory->memoryHeaps[limit[0]].size = limit[1];
  }
  note_larger_heaps(gpu);
}

// It can happen where the real GPU has several types, and keeps a resource out of all that are mappable.
static void note_unusable_types(Gpu *gpu) {
  lock();
  if (!gpu->has_unusable_types) {
    NOTE(gpu, "Not pretended: the real GPU allows some resource none of the memory behind the shown types.");
    describe_gpu(gpu);
  }
  gpu->has_unusable_types = true;
  unlock();
}

uint32_t shown_type_bits(Gpu *gpu, uint32_t real_bits, bool is_transient) {
  if (!has_other_gpu()) return real_bits;
  uint32_t bits = 0;
  for (uint32_t type = 0; type < gpu->shown.memory.memoryTypeCount; type++) {
    bool is_lazy = gpu->shown.memory.memoryTypes[type].propertyFlags & VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT;
    if (real_bits >> gpu->real_types[type] & 1 && (is_transient || !is_lazy)) bits |= 1U << type;
  }
  bits &= ~gpu->barred_types;
  if (real_bits && !bits) note_unusable_types(gpu);
  return bits;
}

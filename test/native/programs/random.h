// A scene of `count` random calls, the same in every run. Buffers overlap, outlive their memory, and are never bound.

enum { MEMORIES = 6, BUFFERS = 60 };

static uint32_t roll(uint32_t sides) {
  static uint32_t seed = 1;
  seed = seed * 1664525 + 1013904223;
  return (seed >> 8) % sides;
}

static void change_memory(Gpu *gpu, VkDeviceMemory *memory) {
  if (*memory) free_memory(gpu, *memory);
  *memory = roll(4) ? allocate(gpu, (VkDeviceSize)(64 + roll(64)) * KiB) : VK_NULL_HANDLE;
}

static void change_buffer(Gpu *gpu, VkBuffer *buffer, VkDeviceMemory memory) {
  VkBufferCreateInfo info = buffer_info((VkDeviceSize)(1 + roll(8)) * 256);
  char name[16];
  snprintf(name, sizeof name, "name %u", roll(1000));
  if (*buffer && roll(3) == 0) name_buffer(gpu, *buffer, name);
  else {
    destroy_buffer(gpu, *buffer);
    if (memory) *buffer = make_buffer(gpu, info.size, memory, (VkDeviceSize)roll(128) * 256);
    else MUST(gpu->CreateBuffer(gpu->device, &info, NULL, buffer));
  }
}

static void wander(Gpu *gpu, long count) {
  VkDeviceMemory memories[MEMORIES] = {0};
  VkBuffer buffers[BUFFERS] = {0};
  for (long turn = 0; turn < count; turn++) {
    // Those with high indices change seldom, and so last through many checkpoints.
    uint32_t index = roll(1 + roll(1 + roll(1 + roll(BUFFERS))));
    VkDeviceMemory *memory = &memories[roll(MEMORIES)];
    if (roll(2000) == 0 || (!*memory && roll(50) == 0)) change_memory(gpu, memory);
    else change_buffer(gpu, &buffers[index], *memory);
  }
}

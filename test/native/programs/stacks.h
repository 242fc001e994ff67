// Scenes whose stacks are hard to tell apart. A buffer's size says which line made it: 256 bytes for each "line N".

// Whatever its callers' frames take, it makes its buffer at the same stack pointer.
FRAME static void pad_stack(Gpu *gpu, VkDeviceMemory memory, VkDeviceSize size, uintptr_t bottom) {
  volatile char *space = __builtin_alloca((uintptr_t)__builtin_frame_address(0) - bottom);
  space[0] = 0;
  destroy_buffer(gpu, make_buffer(gpu, size, memory, 0));
}

FRAME static void large_job(Gpu *gpu, VkDeviceMemory memory, uintptr_t bottom) {
  volatile char room[512];
  room[0] = 0;
  pad_stack(gpu, memory, 768, bottom + (uintptr_t)room[0]); // line 3
}

// The return address into the large job still lies, unused, in the padding.
FRAME static void small_job(Gpu *gpu, VkDeviceMemory memory, uintptr_t bottom) {
  pad_stack(gpu, memory, 1024, bottom); // line 4
}

FRAME static void lines(Gpu *gpu, long count) {
  static void (*volatile jobs[])(Gpu *, VkDeviceMemory, uintptr_t) = {large_job, small_job};
  VkDeviceMemory memory = allocate(gpu, MiB);
  for (long turn = 0; turn < count; turn++) {
    destroy_buffer(gpu, make_buffer(gpu, 256, memory, 0)); // line 1
    destroy_buffer(gpu, make_buffer(gpu, 512, memory, 0)); // line 2
  }
  for (volatile long turn = 0; turn < 2 * count; turn++) jobs[turn % 2](gpu, memory, (uintptr_t)&turn - 2048);
  free_memory(gpu, memory);
}

// Each path has a stack of its own. The counting keeps a compiler from merging the two calls.
FRAME static void descend(Gpu *gpu, VkDeviceMemory memory, long path, int depth) {
  static volatile int turns[2];
  if (depth == 0) destroy_buffer(gpu, make_buffer(gpu, 256, memory, 0));
  else if (path & 1) turns[0]++, descend(gpu, memory, path >> 1, depth - 1), turns[0]++;
  else turns[1] = 0, descend(gpu, memory, path >> 1, depth - 1), turns[1]--;
}

// Leaves one buffer, and then goes `count` different ways, each of them twice.
static void paths(Gpu *gpu, long count) {
  VkDeviceMemory memory = allocate(gpu, MiB);
  make_buffer(gpu, KiB, memory, 4 * KiB); // stays
  for (long turn = 0; turn < 2 * count; turn++) descend(gpu, memory, turn % count, 16);
}

static void deep(Gpu *gpu, long count) { descend(gpu, allocate(gpu, MiB), 0, (int)count); }

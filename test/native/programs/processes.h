// Scenes with threads, processes, libraries and sudden ends.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

static long turns;

// Handles are freed and taken again all the time, by any thread. Each keeps its last buffer.
static void *work(void *shared) {
  Gpu *gpu = shared;
  for (long turn = 1; turn <= turns; turn++) {
    VkDeviceMemory memory = allocate(gpu, 4 * KiB);
    VkBuffer buffer = make_buffer(gpu, KiB, memory, 0); // works
    if (turn == turns) break;
    destroy_buffer(gpu, buffer);
    free_memory(gpu, memory);
  }
  return NULL;
}

// Six threads share the device, and two open their own.
static void *work_alone(void *unused) {
  Gpu own = open_gpu(0);
  forms(&own, turns);
  close_gpu(&own);
  return unused;
}

static void threads(Gpu *gpu, long count) {
  pthread_t all[8];
  turns = count;
  for (int index = 0; index < 8; index++) pthread_create(&all[index], NULL, index < 6 ? work : work_alone, gpu);
  for (int index = 0; index < 8; index++) pthread_join(all[index], NULL);
}

// Each GPU keeps one buffer, whose size is 1 KiB more than the last one's.
static void gpus(Gpu *gpu, long count) {
  make_buffer(gpu, KiB, allocate(gpu, MiB), 0);
  for (long index = 1; index < count; index++) {
    Gpu other = open_gpu((uint32_t)index);
    make_buffer(&other, (VkDeviceSize)(index + 1) * KiB, allocate(&other, MiB), 0);
  }
}

// The loader unloads the layer between the two.
static void again(Gpu *gpu, long count) {
  leak(gpu, count);
  close_gpu(gpu);
  *gpu = open_gpu(0);
  lines(gpu, 1);
}

// A device leaks a buffer, and the first one is still in use when the program ends: by a crash, if there is a count.
FRAME static void outlived(Gpu *gpu, long count) {
  Gpu other = open_gpu(0);
  leak(gpu, 0);
  for (long turn = 0; turn < count; turn++) leak(gpu, 0);
  make_buffer(&other, KiB, allocate(&other, MiB), 0); // is outlived
  close_gpu(&other);
  static int *volatile nowhere;
  if (count > 0) *nowhere = 1; // crashes later
  exit(0);
}

// The parent keeps buffers of 1 and 3 KiB, one child a buffer of 2 KiB, and another child never calls Vulkan.
static void forks(Gpu *gpu, long count) {
  (void)count;
  make_buffer(gpu, KiB, allocate(gpu, MiB), 0);
  for (int child = 0; child < 2; child++) {
    if (fork() == 0) {
      if (child == 1) make_buffer(gpu, 2 * KiB, allocate(gpu, MiB), 0); // in the child
      _exit(0);
    }
    wait(NULL);
  }
  make_buffer(gpu, 3 * KiB, allocate(gpu, MiB), 0);
}

static void keep_buffers(Gpu *gpu, long count) {
  VkDeviceMemory memory = allocate(gpu, (VkDeviceSize)count * 256);
  for (long index = 0; index < count; index++) make_buffer(gpu, 256, memory, (VkDeviceSize)index * 256);
}

static void killed(Gpu *gpu, long count) {
  keep_buffers(gpu, count);
  raise(SIGKILL);
}

FRAME static void segfault(Gpu *gpu, long count) {
  keep_buffers(gpu, count);
  static int *volatile nowhere;
  *nowhere = 1; // crashes
}

static void abandon(Gpu *gpu, long count) {
  keep_buffers(gpu, count);
  exit(0);
}

// Every descriptor becomes the program's own file, which must stay empty.
static void descriptors(Gpu *gpu, long count) {
  int own = open("own.txt", O_RDWR | O_CREAT, 0666);
  for (int other = 3; other < 64; other++) dup2(own, other);
  keep_buffers(gpu, count);
  exit(0);
}

// The cancellation waits all the while, and the thread passes no point of its own where it could act.
static void *work_cancelled(void *gpu) {
  pthread_cancel(pthread_self());
  keep_buffers(gpu, turns);
  return NULL;
}

static void cancelled(Gpu *gpu, long count) {
  pthread_t thread;
  turns = count;
  pthread_create(&thread, NULL, work_cancelled, gpu);
  pthread_join(thread, NULL);
  keep_buffers(gpu, 1);
}

static Gpu *fiber_gpu;
static void run_fiber(void) { lines(fiber_gpu, 2); }

// Each has a small stack, which is gone when the next one runs.
static void fibers(Gpu *gpu, long count) {
  fiber_gpu = gpu;
  for (long turn = 0; turn < count; turn++) {
    size_t size = (size_t)(32 + 4 * turn) * KiB;
    char *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(stack, 4 * KiB, PROT_NONE);
    ucontext_t home, fiber;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
    fiber.uc_link = &home;
    makecontext(&fiber, run_fiber, 0);
    swapcontext(&home, &fiber);
    munmap(stack, size);
  }
}

typedef struct {
  Gpu *gpu;
  VkDeviceMemory memory;
} Engine;

static void make_for_plugin(void *engine, int size) {
  destroy_buffer(((Engine *)engine)->gpu,
                 make_buffer(((Engine *)engine)->gpu, (VkDeviceSize)size, ((Engine *)engine)->memory, 0));
}

// Loads ./plugin-N.so in turn. Being alike, they come at the same address.
static void plugins(Gpu *gpu, long count) {
  Engine engine = {gpu, allocate(gpu, MiB)};
  for (long index = 1; index <= count; index++) {
    char path[32];
    snprintf(path, sizeof path, "./plugin-%d.so", (int)index);
    void *library = dlopen(path, RTLD_NOW);
    ((void (*)(void (*)(void *, int), void *))dlsym(library, "run"))(make_for_plugin, &engine);
    dlclose(library);
  }
}

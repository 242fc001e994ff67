// A small game's loading. Its arguments say what to load, and which faults to plant in its handling of failures.
#include <assert.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <vulkan/vulkan.h>

#define APART __attribute__((noinline))

typedef struct {
  VkBuffer buffer;
  VkDeviceMemory memory;
  char *volatile data;
} Buffer;

static VkDevice device;
static char **arguments;

static int has(const char *fault) {
  for (char **argument = arguments; *argument; argument++) {
    if (strcmp(*argument, fault) == 0) return 1;
  }
  return 0;
}

static char *volatile guarded;

// As an engine's crash reporter does, which also serves a page guard.
static void on_signal(int number, siginfo_t *info, void *context) {
  if (number != SIGSEGV || info->si_addr != guarded || mprotect(guarded, 1, PROT_WRITE) != 0) _exit(1);
}

static void handle_signals(void) {
  const struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO};
  guarded = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  sigaction(SIGSEGV, &action, NULL);
}

static void release(Buffer *made) {
  vkDestroyBuffer(device, made->buffer, NULL);
  vkFreeMemory(device, made->memory, NULL);
  memset(made, 0, sizeof *made);
}

static APART int make_buffer(VkDeviceSize size, Buffer *made) {
  const VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = size, .usage = 0x80};
  const VkMemoryAllocateInfo request = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .allocationSize = size};
  VkBuffer buffer;
  VkDeviceMemory memory;
  void *data;
  VkMemoryRequirements needs;
  if (vkCreateBuffer(device, &info, NULL, &buffer) != VK_SUCCESS) return 0;
  made->buffer = buffer;
  vkGetBufferMemoryRequirements(device, buffer, &needs);
  if (vkAllocateMemory(device, &request, NULL, &memory) == VK_SUCCESS) {
    made->memory = memory;
    if (vkBindBufferMemory(device, buffer, memory, 0) == VK_SUCCESS &&
        vkMapMemory(device, memory, 0, size, 0, &data) == VK_SUCCESS) {
      made->data = data;
      return 1;
    }
  } else if (has("lose")) made->buffer = VK_NULL_HANDLE;
  release(made);
  return 0;
}

static APART int load_font(Buffer *font) {
  const int made = make_buffer(4096, font);
  if (!made && has("assert")) assert(made);
  if (!made && has("die")) raise(SIGKILL);
  if (!made && !has("crash")) return 0;
  font->data[0] = 1;  // crashes
  return 1;
}

static APART int load_sky(Buffer *sky) {
  if (!make_buffer(8192, sky) && !make_buffer(4096, sky) && !has("fallback")) return 0;
  sky->data[0] = 1;  // crashes after the fallback
  return 1;
}

static APART int load_sound(Buffer *sound) {
  while (!make_buffer(4096, sound)) {
    if (has("wait")) pause();  // waits
    if (!has("retry")) return 0;
  }
  return 1;
}

static APART int load_mesh(Buffer *mesh) {
  Buffer staging = {0};
  if (!make_buffer(4096, &staging)) return 0;  // leaks
  const int made = make_buffer(4096, mesh);
  if (made || !has("leak")) release(&staging);
  return made;
}

// Any of these may be missing. With `pair`, the first two must not both be, unless the third is too.
static APART void load_extras(Buffer *extras) {
  make_buffer(4096, &extras[0]);
  make_buffer(4096, &extras[1]);
  if (make_buffer(4096, &extras[2]) && has("pair") && !extras[0].data) extras[1].data[0] = 1;  // needs two faults
}

static APART int play(void) {
  static Buffer font, sky, sound, forgotten, extras[3], meshes[300];
  int played = !has("font") || load_font(&font);
  if (played && has("sky")) played = load_sky(&sky);
  if (played && has("sound")) played = load_sound(&sound);
  for (int index = 0; played && has("meshes") && index < 300; index++) played = load_mesh(&meshes[index]);
  if (played && has("extras")) load_extras(extras);
  if (played && has("forget")) played = make_buffer(4096, &forgotten);
  if (played && has("keep")) played = load_sky(&forgotten);
  release(&font);
  release(&sky);
  release(&sound);
  for (int index = 0; index < 3; index++) release(&extras[index]);
  for (int index = 0; index < 300 && (played || !has("partial")); index++) release(&meshes[index]);
  return played;
}

int main(int count, char **given) {
  arguments = given + (count > 0);
  const VkInstanceCreateInfo instance_info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
  const float priority = 1;
  const VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, NULL, 0, 0, 1, &priority};
  const VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue};
  VkInstance instance;
  VkPhysicalDevice gpu;
  uint32_t gpus = 1;
  if (vkCreateInstance(&instance_info, NULL, &instance) != VK_SUCCESS) return 3;
  if (vkEnumeratePhysicalDevices(instance, &gpus, &gpu) < 0 || vkCreateDevice(gpu, &info, NULL, &device) != VK_SUCCESS) return 3;
  if (has("handler")) handle_signals();
  const int played = play();
  if (guarded) *guarded = 1;
  if (!played) puts("out of memory");
  if (!played && has("quit")) return 1;
  vkDestroyDevice(device, NULL);
  vkDestroyInstance(instance, NULL);
  return !played;
}

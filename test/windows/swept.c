// Has four allocations, and mishandles the failure of each but the first in another way.
#include "../native/programs/gpu.h"

static LONG WINAPI report_crash(EXCEPTION_POINTERS *exception) { ExitProcess(1); }

FRAME static void load(Gpu *gpu, VkDeviceMemory *memory) {
  int *volatile nothing = NULL;
  if (try_allocate(gpu, KiB, 0, NULL, &memory[0]) != VK_SUCCESS) exit(-1);
  if (try_allocate(gpu, KiB, 0, NULL, &memory[1]) != VK_SUCCESS) *nothing = 1;
  if (try_allocate(gpu, KiB, 0, NULL, &memory[2]) != VK_SUCCESS) abort();
  if (try_allocate(gpu, KiB, 0, NULL, &memory[3]) != VK_SUCCESS) return;
  for (int index = 0; index < 4; index++) free_memory(gpu, memory[index]);
}

int main(void) {
  VkDeviceMemory memory[4];
  Gpu gpu = open_gpu(0);
  SetUnhandledExceptionFilter(report_crash);
  load(&gpu, memory);
  close_gpu(&gpu);
}

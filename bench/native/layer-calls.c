// layer-calls COUNT creates, queries, binds and destroys a buffer that many times, ten calls deep, and prints the CPU
// milliseconds that it took.
#include "../../test/native/programs/gpu.h"

#include <time.h>

FRAME static void churn(Gpu *gpu, VkDeviceMemory memory, long count, int depth) {
  if (depth > 0) churn(gpu, memory, count, depth - 1);
  else while (count-- > 0) destroy_buffer(gpu, make_buffer(gpu, KiB, memory, 0));
}

int main(int count, char **words) {
  (void)count;
  Gpu gpu = open_gpu(0);
  VkDeviceMemory memory = allocate(&gpu, MiB);
  clock_t start = clock();
  churn(&gpu, memory, atol(words[1]), 7);
  printf("%f\n", 1000.0 * (double)(clock() - start) / CLOCKS_PER_SEC);
  free_memory(&gpu, memory);
  close_gpu(&gpu);
}

// Does what each line of its input says, and answers with a line.
#include "../native/programs/gpu.h"

int main(void) {
  Gpu gpu = open_gpu(0);
  VkDeviceMemory memory = allocate(&gpu, MiB);
  VkDeviceSize kept = 0;
  char word;
  for (long count; scanf(" %c %ld", &word, &count) == 2; puts("done"), fflush(stdout)) {
    for (long index = 0; index < count; index++) {
      if (word == 'k') make_buffer(&gpu, KiB, memory, KiB * ++kept); // kept
      if (word == 'c') destroy_buffer(&gpu, make_buffer(&gpu, 256 + (VkDeviceSize)(index % 512), memory, 0));
    }
    if (word == 'g') {
      Gpu other = open_gpu((uint32_t)count);
      make_buffer(&other, KiB, allocate(&other, MiB), 0);
    }
  }
  close_gpu(&gpu);
}

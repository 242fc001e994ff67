// Shows VKLEDGER_DEVICE_LAYOUT on a GPU like REAL_LAYOUT, with no driver. It prints the real type behind each shown one,
// or -1; then the granularity, the atom size and the types of a resource that may use only real type 0; then the notes.
#include "../../../native/pretend.c" // NOLINT(bugprone-suspicious-include)

void lock(void) {}
void unlock(void) {}
void describe_gpu(Gpu *gpu) { (void)gpu; }

size_t read_numbers(const char *name, uint64_t *numbers, size_t most) {
  size_t count = 0;
  for (char *at = getenv(name); at && *at && count < most;) numbers[count++] = strtoull(at, &at, 10);
  return count;
}

int main(void) {
  static Gpu gpu;
  uint64_t numbers[VKL_MOST_NUMBERS];
  if (!read_layout(numbers, read_numbers("REAL_LAYOUT", numbers, COUNT(numbers)), &gpu.real)) return 2;
  pretend_configure();
  choose_shown_layout(&gpu);
  uint32_t usable = shown_type_bits(&gpu, UINT32_MAX, true);
  for (uint32_t type = 0; type < gpu.shown.memory.memoryTypeCount; type++) {
    printf("%d ", usable >> type & 1 ? (int)gpu.real_types[type] : -1);
  }
  printf("\n%" PRIu64 " %" PRIu64 " %u\n", gpu.shown.granularity, gpu.shown.atom_size, shown_type_bits(&gpu, 1, true));
  for (uint32_t note = 0; note < gpu.note_count; note++) puts(gpu.notes[note]);
}

// Calls through random frames of every shape, and prints how many stacks the cache got wrong, and how many it knew.
#include <vkledger/stacks.h>

#define FRAME __attribute__((noinline))
// The compiler must keep this, and so the frame that holds it.
#define KEEP(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

static vkl_stacks stacks;
static long wrong, known;

static unsigned below(unsigned limit) {
  static unsigned seed = 1;
  seed = seed * 1664525 + 1013904223;
  return (seed >> 16) % limit;
}

static void ignore(void *context, unsigned kind, const uint64_t *numbers, size_t count, const char *text) {}

FRAME static void compare(void) {
  const void *caller = VKL_CALLER();
  // Only a stack that is unwound gets into this table.
  vkl_table_clear(&stacks.by_addresses);
  uint32_t id = vkl_capture(&stacks, caller);
  known += stacks.by_addresses.count == 0;
  vkl_walk walk;
  vkl_unwind(&walk);
  size_t first = 0;
  while (walk.addresses[first] != (uintptr_t)caller) first++;
  wrong += id != vkl_stack_id(&stacks, &walk, first);
}

static void (*shapes[7])(unsigned depth);

#define SHAPE(name, alignment, fixed_bytes, more)                                                                      \
  FRAME static void name(unsigned depth) {                                                                             \
    _Alignas(alignment) char fixed[fixed_bytes];                                                                       \
    char *varying = more;                                                                                              \
    KEEP(varying);                                                                                                     \
    if (depth > 0) shapes[below(7)](depth - 1);                                                                        \
    else compare();                                                                                                    \
    KEEP(fixed);                                                                                                       \
  }
SHAPE(tiny, 1, 1, NULL)
SHAPE(small, 16, 16, NULL)
SHAPE(medium, 16, 32, NULL)
SHAPE(large, 16, 200, NULL)
SHAPE(growing, 1, 1, __builtin_alloca(1 + 16 * below(8)))
SHAPE(aligned, 64, 64, NULL)
SHAPE(aligned_and_growing, 64, 64, __builtin_alloca(1 + 16 * below(8)))
static void (*shapes[7])(unsigned depth) = {tiny, small, medium, large, growing, aligned, aligned_and_growing};

int main(void) {
  stacks.report = ignore;
  for (int turn = 0; turn < 100000; turn++) shapes[below(7)](below(4));
  printf("%ld %ld\n", wrong, known);
}

// Knows a stack again without unwinding it. On x86-64 a frame's size follows from its return address, so the stack
// pointer and the addresses read so far tell where the next address lies. The cache is the tree of those steps, and a
// stack is known if every address is still in its place.
#ifndef VKLEDGER_STACK_CACHE_H
#define VKLEDGER_STACK_CACHE_H

#include "table.h"
#include "unwinder.h"

typedef struct {
  uintptr_t address;
  // Where the next return address lies. It is NULL at a stack's end, and for a frame whose size varies.
  const uintptr_t *next;
  // At a stack's end, its id.
  uint32_t stack;
  // The step that was taken from here last, which spares the table's look-up.
  uint32_t recent;
} vkl_step;

// A zeroed cache is empty. Step 0 is the root.
typedef struct {
  vkl_step *steps;
  uint32_t count;
  vkl_table children;
} vkl_stack_cache;

enum { VKL_MOST_STEPS = 1 << 18 };

static inline void vkl_cache_clear(vkl_stack_cache *cache) {
  free(cache->steps);
  vkl_table_clear(&cache->children);
  memset(cache, 0, sizeof *cache);
}

#if defined(__x86_64__) && defined(__ELF__) && !defined(VKLEDGER_PLAIN_UNWINDER)
#define VKL_HAS_STACK_CACHE 1

static inline uint32_t vkl_cache_child(vkl_stack_cache *cache, uint32_t parent, uintptr_t address) {
  vkl_step *step = &cache->steps[parent];
  if (step->recent && cache->steps[step->recent].address == address) return step->recent;
  return step->recent = (uint32_t)vkl_table_get(&cache->children, vkl_mix(parent, address));
}

// The id of the stack whose innermost return address lies at `start`, or 0. Each place is read only after all before
// it have matched, and so lies in a live frame.
__attribute__((no_sanitize_address, no_sanitize_thread)) static inline uint32_t vkl_cache_find(vkl_stack_cache *cache,
                                                                                               const uintptr_t *start) {
  uint32_t at = cache->count ? vkl_cache_child(cache, 0, (uintptr_t)start) : 0;
  while (at && cache->steps[at].next) at = vkl_cache_child(cache, at, *cache->steps[at].next);
  return at ? cache->steps[at].stack : 0;
}

// Takes a step from `at`, and makes it if it is new. Gives 0 where the path cannot go on.
static inline uint32_t vkl_cache_extend(vkl_stack_cache *cache, uint32_t at, vkl_step step) {
  uint32_t child = cache->count ? vkl_cache_child(cache, at, step.address) : 0;
  if (child) {
    if (cache->steps[child].next == step.next) return child;
    // The function uses alloca, so no stack through it can be known again.
    cache->steps[child].next = NULL;
    cache->steps[child].stack = 0;
    return 0;
  }
  vkl_step *steps = (vkl_step *)vkl_grown(cache->steps, cache->count, sizeof step);
  if (!steps) return 0;
  cache->steps = steps;
  if (cache->count && !vkl_table_set(&cache->children, vkl_mix(at, step.address), cache->count)) return 0;
  steps[cache->count] = step;
  return cache->count++;
}

__attribute__((no_sanitize_address, no_sanitize_thread)) static inline void
vkl_cache_add(vkl_stack_cache *cache, const uintptr_t *start, const vkl_walk *walk, uint32_t stack) {
  size_t first = 0;
  while (first < walk->count && (const uintptr_t *)walk->pointers[first] - 1 != start) first++;
  if (first == walk->count || walk->interrupted) return;
  // A call leaves its return address just below the caller's stack pointer. Hand-made frames may not.
  for (size_t index = first; index < walk->count; index++) {
    if (index > first && walk->pointers[index] <= walk->pointers[index - 1]) return;
    if (((const uintptr_t *)walk->pointers[index])[-1] != walk->addresses[index]) return;
  }
  if (cache->count > VKL_MOST_STEPS) vkl_cache_clear(cache);
  vkl_step root = {0, NULL, 0, 0};
  if (!cache->count) vkl_cache_extend(cache, 0, root);
  vkl_step entry = {(uintptr_t)start, start, 0, 0};
  uint32_t at = cache->count ? vkl_cache_extend(cache, 0, entry) : 0;
  for (size_t index = first; at && index < walk->count; index++) {
    bool is_last = index + 1 == walk->count;
    vkl_step step = {walk->addresses[index], NULL, is_last ? stack : 0, 0};
    if (!is_last) step.next = (const uintptr_t *)walk->pointers[index + 1] - 1;
    at = vkl_cache_extend(cache, at, step);
  }
}

#endif

#endif

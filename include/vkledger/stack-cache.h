// Knows a stack again without unwinding it. On x86-64 a frame's size follows from its return address or, where alloca
// or alignment makes it vary, from its frame pointer. So the words read so far tell where the next one lies. The cache
// is the tree of those steps, and a stack is known if every word is still in its place.
#ifndef VKLEDGER_STACK_CACHE_H
#define VKLEDGER_STACK_CACHE_H

#include "table.h"
#include "unwinder.h"

typedef struct {
  // A return address, a frame pointer or a stack pointer.
  uintptr_t word;
  // Where the next word lies. It is NULL at a stack's end, and where the words so far have not been enough to tell.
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

#ifdef VKL_HAS_STACK_CACHE

#define VKL_READS_OTHER_FRAMES __attribute__((no_sanitize_address, no_sanitize_thread))

static inline uint32_t vkl_cache_child(vkl_stack_cache *cache, uint32_t parent, uintptr_t word) {
  vkl_step *step = &cache->steps[parent];
  if (step->recent && cache->steps[step->recent].word == word) return step->recent;
  return step->recent = (uint32_t)vkl_table_get(&cache->children, vkl_mix(parent, word));
}

// The id of the stack whose innermost return address lies at `start`, or 0. Each place is read only after all before
// it have matched, and so lies in a live frame.
VKL_READS_OTHER_FRAMES static inline uint32_t vkl_cache_find(vkl_stack_cache *cache, const uintptr_t *start) {
  uint32_t at = cache->count ? vkl_cache_child(cache, 0, (uintptr_t)start) : 0;
  while (at && cache->steps[at].next) at = vkl_cache_child(cache, at, *cache->steps[at].next);
  return at ? cache->steps[at].stack : 0;
}

// Takes a step from `at`, and makes it if it is new. Gives 0 where the path cannot go on.
static inline uint32_t vkl_cache_extend(vkl_stack_cache *cache, uint32_t at, vkl_step step) {
  uint32_t child = cache->count ? vkl_cache_child(cache, at, step.word) : 0;
  if (child) {
    if (cache->steps[child].next == step.next) return child;
    cache->steps[child].next = NULL;
    cache->steps[child].stack = 0;
    return 0;
  }
  vkl_step *steps = (vkl_step *)vkl_grown(cache->steps, cache->count, sizeof step);
  if (!steps) return 0;
  cache->steps = steps;
  if (cache->count && !vkl_table_set(&cache->children, vkl_mix(at, step.word), cache->count)) return 0;
  steps[cache->count] = step;
  return cache->count++;
}

// True if rbp points into the frame, just below its return address.
VKL_READS_OTHER_FRAMES static inline bool vkl_has_frame_pointer(const vkl_walk *walk, size_t frame) {
  uintptr_t base = (uintptr_t)walk->bases[frame];
  bool is_inside = base >= (uintptr_t)walk->pointers[frame] && base <= (uintptr_t)(walk->pointers[frame + 1] - 2);
  return is_inside && base % sizeof base == 0 && walk->bases[frame][1] == walk->addresses[frame + 1];
}

// Where a frame's rbp is kept by the next function to change it: at its own frame pointer, or else among the six
// registers that it has pushed. The function that frame `first` called has a frame pointer. NULL if it is not there.
VKL_READS_OTHER_FRAMES static inline const uintptr_t *vkl_find_saved_base(const vkl_walk *walk, size_t first,
                                                                          size_t frame) {
  size_t caller = frame;
  while (caller > first && walk->bases[caller - 1] == walk->bases[frame]) caller--;
  if (vkl_has_frame_pointer(walk, caller - 1) && *walk->bases[caller - 1] == (uintptr_t)walk->bases[frame]) {
    return walk->bases[caller - 1];
  }
  const uintptr_t *pushed = walk->pointers[caller] - 2;
  for (const uintptr_t *place = pushed; place > pushed - 6 && place >= walk->pointers[caller - 1]; place--) {
    if (*place == (uintptr_t)walk->bases[frame]) return place;
  }
  return NULL;
}

// GCC may align a frame before it sets rbp, which then does not tell where the caller's frame lies. It pushes that
// address among the six registers. NULL unless exactly one of them can be it.
VKL_READS_OTHER_FRAMES static inline const uintptr_t *vkl_find_saved_pointer(const vkl_walk *walk, size_t frame) {
  const uintptr_t *found = NULL;
  const uintptr_t *pushed = walk->bases[frame] - 1;
  for (const uintptr_t *place = pushed; place > pushed - 6 && place >= walk->pointers[frame]; place--) {
    if (*place != (uintptr_t)walk->pointers[frame + 1]) continue;
    if (found) return NULL;
    found = place;
  }
  return found;
}

// Lists where the words lie that tell this stack from any other, and gives their count: 0 if it cannot be cached.
VKL_READS_OTHER_FRAMES static inline size_t vkl_list_places(const vkl_walk *walk, const uintptr_t *start,
                                                            const uintptr_t **places) {
  size_t first = 1;
  while (first < walk->count && walk->pointers[first] - 1 != start) first++;
  if (first >= walk->count || walk->interrupted || *start != walk->addresses[first]) return 0;
  size_t count = 0;
  places[count++] = start;
  for (size_t frame = first; frame + 1 < walk->count; frame++) {
    // A call leaves its return address just below the caller's stack pointer. Hand-made frames may not.
    const uintptr_t *place = walk->pointers[frame + 1] - 1;
    if (place < walk->pointers[frame] || *place != walk->addresses[frame + 1]) return 0;
    if (vkl_has_frame_pointer(walk, frame)) {
      places[count] = vkl_find_saved_base(walk, first, frame);
      if (!places[count++]) return 0;
    }
    if (vkl_has_frame_pointer(walk, frame) && place != walk->bases[frame] + 1) {
      places[count] = vkl_find_saved_pointer(walk, frame);
      if (!places[count++]) return 0;
    }
    places[count++] = place;
  }
  return count;
}

VKL_READS_OTHER_FRAMES static inline void vkl_cache_add(vkl_stack_cache *cache, const uintptr_t *start,
                                                        const vkl_walk *walk, uint32_t stack) {
  const uintptr_t *places[3 * VKL_MOST_WALKED];
  size_t count = vkl_list_places(walk, start, places);
  if (!count) return;
  if (cache->count > VKL_MOST_STEPS) vkl_cache_clear(cache);
  vkl_step root = {0, NULL, 0, 0};
  if (!cache->count) vkl_cache_extend(cache, 0, root);
  vkl_step entry = {(uintptr_t)start, start, 0, 0};
  uint32_t at = cache->count ? vkl_cache_extend(cache, 0, entry) : 0;
  for (size_t index = 0; at && index < count; index++) {
    bool is_last = index + 1 == count;
    vkl_step step = {*places[index], is_last ? NULL : places[index + 1], is_last ? stack : 0, 0};
    at = vkl_cache_extend(cache, at, step);
  }
}

#endif

#endif

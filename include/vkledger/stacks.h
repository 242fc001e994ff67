// Numbers the call stacks of a process, and reports each stack and module once, as a row. Frames are modules and
// offsets: names and lines are looked up afterwards. The caller keeps threads apart.
#ifndef VKLEDGER_STACKS_H
#define VKLEDGER_STACKS_H

#include "modules.h"
#include "rows.h"
#include "stack-cache.h"

#ifdef _MSC_VER
#include <intrin.h>
#define VKL_CALLER() _ReturnAddress()
#define VKL_NEVER_INLINE __declspec(noinline)
#else
#define VKL_CALLER() __builtin_return_address(0)
#define VKL_NEVER_INLINE __attribute__((noinline, unused))
#endif

typedef struct {
  uintptr_t start;
  uintptr_t end;
  uintptr_t bias;
  uint64_t id;
  // Of the file's name alone, so that it is the same wherever the program is installed.
  uint64_t name_hash;
  uint64_t stamp;
} vkl_loaded;

// Zero it, and set `report`.
typedef struct {
  // Gets a VKL_ROW_MODULE or a VKL_ROW_STACK, with the arguments that vkl_put takes.
  void (*report)(void *context, unsigned kind, const uint64_t *numbers, size_t count, const char *text);
  void *context;
  // By stack id less 1: a hash of the stack that is the same in every run of the same binaries.
  uint64_t *keys;
  vkl_table stack_ids;
  vkl_table module_ids;
  // The rest goes by addresses, and so is forgotten when a library is unloaded.
  uint64_t unload_count;
  vkl_loaded *loaded;
  size_t loaded_count;
  vkl_table by_addresses;
  vkl_stack_cache cache;
  // Room to work in, kept off the stack of a fiber, which may be small.
  vkl_module module;
} vkl_stacks;

// Past this many, further stacks get the id 0.
enum { VKL_MOST_STACKS = 1 << 18 };

static inline void vkl_forget_addresses(vkl_stacks *stacks) {
  stacks->loaded_count = 0;
  vkl_table_clear(&stacks->by_addresses);
  vkl_cache_clear(&stacks->cache);
}

// Frees all, after which stacks are numbered and reported anew.
static inline void vkl_stacks_clear(vkl_stacks *stacks) {
  vkl_forget_addresses(stacks);
  vkl_table_clear(&stacks->stack_ids);
  vkl_table_clear(&stacks->module_ids);
  free(stacks->keys);
  free(stacks->loaded);
  stacks->keys = NULL;
  stacks->loaded = NULL;
}

// A game that reloads its code gets the new build at the old one's addresses.
static inline void vkl_notice_unloads(vkl_stacks *stacks) {
#ifdef _WIN32
  for (size_t index = 0; index < stacks->loaded_count; index++) {
    if (vkl_module_stamp(stacks->loaded[index].start) != stacks->loaded[index].stamp) vkl_forget_addresses(stacks);
  }
#else
  uint64_t count = vkl_unload_count();
  if (count != stacks->unload_count) vkl_forget_addresses(stacks);
  stacks->unload_count = count;
#endif
}

static inline uint64_t vkl_module_id(vkl_stacks *stacks, const vkl_module *module) {
  uint64_t row[1 + VKL_MOST_BUILD_ID_BYTES];
  uint64_t key = vkl_mix_text(0, module->path);
  for (size_t index = 0; index < module->build_id_bytes; index++) {
    row[1 + index] = module->build_id[index];
    key = vkl_mix(key, module->build_id[index]);
  }
  uint64_t known = vkl_table_get(&stacks->module_ids, key);
  if (known) return known;
  row[0] = stacks->module_ids.count + 1;
  if (!vkl_table_set(&stacks->module_ids, key, row[0])) return 0;
  stacks->report(stacks->context, VKL_ROW_MODULE, row, 1 + module->build_id_bytes, module->path);
  return row[0];
}

// The module that holds a return address. Its id is 0 for generated code.
static inline vkl_loaded vkl_loaded_at(vkl_stacks *stacks, uintptr_t address) {
  for (size_t index = 0; index < stacks->loaded_count; index++) {
    if (address > stacks->loaded[index].start && address <= stacks->loaded[index].end) return stacks->loaded[index];
  }
  vkl_loaded loaded = {0, 0, 0, 0, 0, 0};
  vkl_module *module = &stacks->module;
  if (!vkl_find_module(address - 1, module)) return loaded;
  const char *name = module->path + strlen(module->path);
  while (name > module->path && name[-1] != '/' && name[-1] != '\\') name--;
  loaded.start = module->start;
  loaded.end = module->end;
  loaded.bias = module->bias;
  loaded.id = vkl_module_id(stacks, module);
  loaded.name_hash = vkl_mix_text(0, name);
#ifdef _WIN32
  loaded.stamp = vkl_module_stamp(module->start);
#endif
  vkl_loaded *all = (vkl_loaded *)vkl_grown(stacks->loaded, stacks->loaded_count, sizeof loaded);
  if (all) (stacks->loaded = all)[stacks->loaded_count++] = loaded;
  return loaded;
}

static inline uint32_t vkl_describe_stack(vkl_stacks *stacks, const uintptr_t *addresses, size_t count) {
  uint64_t row[1 + 2 * VKL_MOST_FRAMES];
  uint64_t content = 0;
  uint64_t key = 0;
  for (size_t index = 0; index < count; index++) {
    vkl_loaded module = vkl_loaded_at(stacks, addresses[index]);
    uint64_t offset = addresses[index] - module.bias;
    row[1 + 2 * index] = module.id;
    row[2 + 2 * index] = offset;
    content = vkl_mix(vkl_mix(content, module.id), offset);
    if (module.id) key = vkl_mix(vkl_mix(key, module.name_hash), offset);
  }
  uint64_t known = vkl_table_get(&stacks->stack_ids, content);
  size_t total = stacks->stack_ids.count;
  if (known || total >= VKL_MOST_STACKS) return (uint32_t)known;
  uint64_t *keys = (uint64_t *)vkl_grown(stacks->keys, total, sizeof key);
  if (!keys) return 0;
  (stacks->keys = keys)[total] = key;
  row[0] = total + 1;
  if (!vkl_table_set(&stacks->stack_ids, content, row[0])) return 0;
  stacks->report(stacks->context, VKL_ROW_STACK, row, 1 + 2 * count, NULL);
  return (uint32_t)row[0];
}

// The id of a walk's frames from `first` outwards.
static inline uint32_t vkl_stack_id(vkl_stacks *stacks, const vkl_walk *walk, size_t first) {
  size_t count = walk->count - first < VKL_MOST_FRAMES ? walk->count - first : (size_t)VKL_MOST_FRAMES;
  uint64_t hash = 0;
  for (size_t index = 0; index < count; index++) hash = vkl_mix(hash, walk->addresses[first + index]);
  uint32_t id = (uint32_t)vkl_table_get(&stacks->by_addresses, hash);
  if (id || !count) return id;
  id = vkl_describe_stack(stacks, walk->addresses + first, count);
  if (id) vkl_table_set(&stacks->by_addresses, hash, id);
  return id;
}

// The id of the current stack, or 0. It begins at `caller`: VKL_CALLER() in the function that the program called.
static VKL_NEVER_INLINE uint32_t vkl_capture(vkl_stacks *stacks, const void *caller) {
  vkl_notice_unloads(stacks);
#ifdef VKL_HAS_STACK_CACHE
  const uintptr_t *start = (const uintptr_t *)__builtin_frame_address(0) + 1;
  uint32_t known = vkl_cache_find(&stacks->cache, start);
  if (known) return known;
#endif
  vkl_walk walk;
  vkl_unwind(&walk);
  size_t first = 0;
  while (first < walk.count && walk.addresses[first] != (uintptr_t)caller) first++;
  uint32_t id = vkl_stack_id(stacks, &walk, first < walk.count ? first : 0);
#ifdef VKL_HAS_STACK_CACHE
  if (id) vkl_cache_add(&stacks->cache, start, &walk, id);
#endif
  return id;
}

#endif

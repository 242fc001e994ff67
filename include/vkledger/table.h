// A hash table from 64-bit keys to 64-bit values that are not 0. A zeroed table is empty.
#ifndef VKLEDGER_TABLE_H
#define VKLEDGER_TABLE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
  uint64_t key;
  uint64_t value;
} vkl_entry;

typedef struct {
  vkl_entry *entries;
  size_t capacity;
  size_t count;
} vkl_table;

// Folds a number into a hash. Keys are made by this, and 64 bits are taken to tell all things apart.
static inline uint64_t vkl_mix(uint64_t hash, uint64_t number) {
  hash = (hash * 0x9e3779b97f4a7c15U ^ number) + 0x632be59bd9b4e019U;
  hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93U;
  return hash ^ hash >> 29;
}

static inline uint64_t vkl_mix_text(uint64_t hash, const char *text) {
  for (; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3U + 1;
  return vkl_mix(0, hash);
}

static inline vkl_entry *vkl_table_find(const vkl_table *table, uint64_t key) {
  size_t mask = table->capacity - 1;
  size_t index = (size_t)key & mask;
  while (table->entries[index].value && table->entries[index].key != key) index = (index + 1) & mask;
  return &table->entries[index];
}

// Gives 0 for a key that is not there.
static inline uint64_t vkl_table_get(const vkl_table *table, uint64_t key) {
  return table->capacity ? vkl_table_find(table, key)->value : 0;
}

// False if there is no memory for it.
static inline bool vkl_table_set(vkl_table *table, uint64_t key, uint64_t value) {
  if (2 * table->count >= table->capacity) {
    vkl_table larger = {NULL, table->capacity ? 2 * table->capacity : 64, table->count};
    larger.entries = (vkl_entry *)calloc(larger.capacity, sizeof(vkl_entry));
    if (!larger.entries) return false;
    for (size_t index = 0; index < table->capacity; index++) {
      if (table->entries[index].value) *vkl_table_find(&larger, table->entries[index].key) = table->entries[index];
    }
    free(table->entries);
    *table = larger;
  }
  vkl_entry *entry = vkl_table_find(table, key);
  if (!entry->value) table->count++;
  entry->key = key;
  entry->value = value;
  return true;
}

// Removes a key, and gives the value that it had.
static inline uint64_t vkl_table_take(vkl_table *table, uint64_t key) {
  uint64_t value = vkl_table_get(table, key);
  if (!value) return 0;
  size_t mask = table->capacity - 1;
  size_t hole = (size_t)(vkl_table_find(table, key) - table->entries);
  // An entry whose search passes the hole moves into it, or that search would end there.
  for (size_t index = (hole + 1) & mask; table->entries[index].value; index = (index + 1) & mask) {
    if (((index - (size_t)table->entries[index].key) & mask) < ((index - hole) & mask)) continue;
    table->entries[hole] = table->entries[index];
    hole = index;
  }
  table->entries[hole].value = 0;
  table->count--;
  return value;
}

static inline void vkl_table_clear(vkl_table *table) {
  free(table->entries);
  memset(table, 0, sizeof *table);
}

// Gives an array of `count` items with room for one more, or NULL. Its capacity is the next power of two.
static inline void *vkl_grown(void *items, size_t count, size_t item_bytes) {
  return count & (count - 1) ? items : realloc(items, (count ? 2 * count : 1) * item_bytes);
}

#endif

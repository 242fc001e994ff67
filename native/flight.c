// Bounds the file. It holds two generations of chunks, and each begins with a checkpoint: a copy of the rows that
// still matter, in their order. When one is full, the older is given up. Rows are kept as bytes, and never read.
// A stack is written again in each generation that speaks of it, so those that are no longer used take no room.
#include "recording.h"

#include <ctype.h>
#include <vkledger/table.h>

enum { SMALLEST_BYTES = 128 * 1024 };

typedef struct Kept {
  struct Kept *earlier;
  struct Kept *later;
  // Chains the rows that go when an object does, from the row that created it.
  struct Kept *next_of_object;
  uint64_t key;
  // For a device, how many of its objects are live.
  size_t members;
  // The stack that the row speaks of, or 0.
  uint64_t stack;
  // For a stack, the last generation that holds it.
  uint64_t generation;
  size_t length;
  // Most rows fit in `room`.
  uint8_t *row;
  uint8_t room[48];
} Kept;

// A row replaces an earlier one of its kind that begins with the same numbers, this many. Other kinds are not kept.
static const uint8_t identifying[ROW_KINDS] = {
    [VKL_ROW_MODULE] = 1, [VKL_ROW_STACK] = 1, [ROW_GPU] = 1,        [ROW_NOTE] = 2,        [ROW_BUDGETS] = 1,
    [ROW_CREATED] = 3,    [ROW_DESTROYED] = 3, [ROW_BOUND] = 4,      [ROW_NAMED] = 3,       [ROW_REQUIREMENTS] = 4,
    [ROW_MAPPED] = 3,     [ROW_UNMAPPED] = 3,  [ROW_TILE_SHAPE] = 4, [ROW_RANGE_BOUND] = 6, [ROW_TILES_BOUND] = 12};

// Which of a row's numbers is a stack, counting from 1.
static const uint8_t stack_place[ROW_KINDS] = {[VKL_ROW_CRASHED] = 1, [ROW_CREATED] = 4, [ROW_RANGE_BOUND] = 9,
                                               [ROW_TILES_BOUND] = 15, [ROW_FAILED] = 4, [ROW_FALLIBLE_CALL] = 3};

static uint64_t limit_bytes;
static Kept order = {.earlier = &order, .later = &order};
static vkl_table kept_by_key;
// Those that are free to be used again, chained by `later`.
static Kept *spares;
static struct {
  // The sequence number of the chunk in each slot.
  uint64_t *slots;
  size_t slot_count;
  size_t last_slot;
  uint64_t generation;
  uint64_t generation_start;
  uint64_t generation_end;
  uint64_t frame;
  bool has_outgrown;
} file;

bool is_flight(void) { return limit_bytes > 0; }

static bool is_unit(const char *text, const char *unit) {
  while (*unit && toupper((unsigned char)*text) == *unit) text++, unit++;
  return !*unit && !*text;
}

bool flight_configure(void) {
  char text[VKL_PATH_BYTES];
  if (!vkl_setting("VKLEDGER_FLIGHT", text, sizeof text)) return true;
  char *unit = text;
  uint64_t number = isdigit((unsigned char)*text) ? strtoull(text, &unit, 10) : 0;
  unit += *unit == ' ';
  const char *prefixes = "KMG";
  const char *prefix = *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
  unsigned shift = prefix ? 10 * (unsigned)(prefix - prefixes + 1) : 0;
  unit += prefix != NULL;
  bool is_size = (!*unit || is_unit(unit, "B") || (prefix && is_unit(unit, "IB"))) && number < UINT64_MAX >> shift;
  if (is_size && number << shift >= SMALLEST_BYTES) limit_bytes = number << shift;
  else vkl_say("The layer records nothing: VKLEDGER_FLIGHT must be a whole size of 128KiB or more, such as 64MiB.");
  return is_flight();
}

static uint64_t key_of(unsigned kind, const uint64_t *numbers) {
  uint64_t key = kind == ROW_UNMAPPED ? ROW_MAPPED : kind;
  for (size_t index = 0; index < identifying[kind]; index++) key = vkl_mix(key, numbers[index]);
  return key;
}

static uint64_t stack_of(unsigned kind, const uint64_t *numbers) {
  return stack_place[kind] ? numbers[stack_place[kind] - 1] : 0;
}

static Kept *find(unsigned kind, const uint64_t *numbers) {
  return (Kept *)(uintptr_t)vkl_table_get(&kept_by_key, key_of(kind, numbers));
}

bool flight_keeps(unsigned kind, const uint64_t *numbers) { return find(kind, numbers) != NULL; }

static void take_out_of_order(Kept *kept) {
  kept->earlier->later = kept->later;
  kept->later->earlier = kept->earlier;
}

static void forget(Kept *kept) {
  vkl_table_take(&kept_by_key, kept->key);
  take_out_of_order(kept);
  if (kept->row != kept->room) free(kept->row);
  kept->later = spares;
  spares = kept;
}

// An empty one, which is in no order yet. NULL if there is no memory for it.
static Kept *add(uint64_t key, Kept *object) {
  if (!spares) spares = calloc(1, sizeof *spares);
  Kept *kept = spares;
  if (!kept || !vkl_table_set(&kept_by_key, key, (uintptr_t)kept)) return NULL;
  spares = kept->later;
  kept->key = key;
  kept->members = 0;
  kept->row = kept->room;
  kept->earlier = kept->later = kept;
  kept->next_of_object = object ? object->next_of_object : NULL;
  if (object) object->next_of_object = kept;
  return kept;
}

// Puts a row last in the order. False if there is no memory for it.
static bool keep(unsigned kind, const uint64_t *numbers, const uint8_t *row, size_t length, Kept *object) {
  uint64_t key = key_of(kind, numbers);
  Kept *kept = (Kept *)(uintptr_t)vkl_table_get(&kept_by_key, key);
  if (!kept) kept = add(key, object);
  if (!kept) return false;
  take_out_of_order(kept);
  kept->earlier = order.earlier;
  kept->later = &order;
  order.earlier = order.earlier->later = kept;
  if (kept->row != kept->room) free(kept->row);
  kept->row = length <= sizeof kept->room ? kept->room : malloc(length);
  if (!kept->row) return false;
  memcpy(kept->row, row, length);
  kept->length = length;
  kept->stack = stack_of(kind, numbers);
  kept->generation = file.generation;
  return true;
}

static bool update_kept(unsigned kind, const uint64_t *numbers, const uint8_t *row, size_t length) {
  // A device's GPU is described again with each device, and must stay before the first.
  if (kind == ROW_GPU && find(kind, numbers)) return true;
  if (kind < ROW_CREATED) return keep(kind, numbers, row, length, NULL);
  Kept *object = find(ROW_CREATED, numbers);
  if (kind != ROW_CREATED && kind != ROW_DESTROYED) return !object || keep(kind, numbers, row, length, object);
  // What a destroyed device has leaked stays known.
  if (object && object->members) return keep(kind, numbers, row, length, object);
  Kept *device = numbers[1] == OBJECT_DEVICE ? NULL : find(ROW_CREATED, (uint64_t[]){numbers[0], OBJECT_DEVICE, 0});
  if (device) device->members += (size_t)(kind == ROW_CREATED) - (size_t)(object != NULL);
  for (Kept *next = NULL; object; object = next) {
    next = object->next_of_object;
    forget(object);
  }
  return kind == ROW_DESTROYED || keep(kind, numbers, row, length, NULL);
}

static uint64_t choose_slot(vkl_writer *writer) {
  size_t slot = file.slot_count;
  for (size_t step = 1; step <= file.slot_count && slot == file.slot_count; step++) {
    size_t next = (file.last_slot + step) % file.slot_count;
    if (file.slots[next] < writer->head->first) slot = next;
  }
  if (slot == file.slot_count) file.slot_count++;
  file.slots[slot] = writer->head->tail.sequence;
  return file.last_slot = slot;
}

// The most chunks that a generation may have before the one that its end seals.
static uint64_t generation_chunks(void) { return (limit_bytes - sizeof(vkl_head)) / VKL_CHUNK_BYTES / 2 - 1; }

// Makes sure that `choose_slot` has room for all that the next few rows can seal.
static bool reserve_slots(void) {
  static size_t capacity;
  size_t needed = file.slot_count + 4;
  if (needed <= capacity) return true;
  uint64_t *slots = realloc(file.slots, 2 * needed * sizeof *slots);
  if (!slots) return false;
  file.slots = slots;
  capacity = 2 * needed;
  return true;
}

static void put_copy(vkl_writer *writer, const Kept *kept) {
  if (writer->head && !reserve_slots()) vkl_stop(writer, VKL_NO_MEMORY);
  uint8_t *row = vkl_reserve(writer, kept->length);
  if (!row) return;
  memcpy(row, kept->row, kept->length);
  vkl_commit(writer, kept->length);
}

static void repeat_stack(vkl_writer *writer, uint64_t id) {
  Kept *stack = id ? find(VKL_ROW_STACK, &id) : NULL;
  if (!stack || stack->generation == file.generation) return;
  stack->generation = file.generation;
  put_copy(writer, stack);
}

static void write_checkpoint(vkl_writer *writer) {
  vkl_put(writer, ROW_CHECKPOINT, NUMBERS(file.frame, vkl_microseconds() - writer->opened_at), NULL);
  for (const Kept *kept = order.later; kept != &order; kept = kept->later) {
    repeat_stack(writer, kept->stack);
    if (kept->row[0] != VKL_ROW_STACK) put_copy(writer, kept);
  }
  vkl_put(writer, ROW_CHECKPOINT_END, NULL, 0, NULL);
}

static void turn_over(vkl_writer *writer) {
  vkl_store(&writer->head->first, file.generation_start);
  vkl_seal(writer);
  if (!writer->head) return;
  file.generation++;
  file.generation_start = writer->head->tail.sequence;
  write_checkpoint(writer);
  if (!writer->head) return;
  // A generation must have room for news, or copying would be all that the layer does.
  uint64_t least = (writer->head->tail.sequence - file.generation_start) * 5 / 4 + 1;
  file.generation_end = file.generation_start + (least > generation_chunks() ? least : generation_chunks());
  if (least <= generation_chunks() || file.has_outgrown) return;
  file.has_outgrown = true;
  vkl_say("What is live does not fit the flight size, so the file grows to hold it.");
}

void flight_begin(vkl_writer *writer) {
  if (!is_flight()) return;
  for (Kept *kept = order.later, *later = NULL; kept != &order; kept = later) {
    later = kept->later;
    forget(kept);
  }
  file.slot_count = file.last_slot = file.generation_start = file.frame = 0;
  file.generation_end = generation_chunks();
  writer->choose_slot = choose_slot;
  if (!reserve_slots()) vkl_stop(writer, VKL_NO_MEMORY);
}

void flight_put(vkl_writer *writer, unsigned kind, const uint64_t *numbers, size_t count, const char *text) {
  repeat_stack(writer, stack_of(kind, numbers));
  size_t length = vkl_put(writer, kind, numbers, count, text);
  if (!length) return;
  const uint8_t *row = writer->head->tail.rows + writer->used - length;
  if (kind == ROW_FRAME) file.frame = numbers[0];
  bool is_kept = !identifying[kind] || update_kept(kind, numbers, row, length);
  if (!is_kept || !reserve_slots()) vkl_stop(writer, VKL_NO_MEMORY);
  else if (writer->head->tail.sequence >= file.generation_end) turn_over(writer);
}

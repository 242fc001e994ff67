// Writes a row file, which docs/layer-format.md describes. A row goes into a mapped tail, so it is in the file once
// the call returns, whatever becomes of the process. The caller keeps threads apart.
#ifndef VKLEDGER_ROWS_H
#define VKLEDGER_ROWS_H

#include "system.h"

enum { VKL_PRODUCER_LAYER = 1, VKL_PRODUCER_VMA = 2 };

// The kinds of row that all producers share. Those from 16 on are each producer's own.
enum {
  VKL_ROW_TIME = 1, // microseconds
  VKL_ROW_MODULE,   // module, bytes of the build id...; path
  VKL_ROW_STACK,    // stack, (module, offset)...
  VKL_ROW_EXITED,
  VKL_ROW_CRASHED, // stack, or 0; the signal's name, or none once the program has survived it
  VKL_ROW_STOPPED  // the system's number for the error
};

enum {
  VKL_HEADER_BYTES = 4096,
  VKL_CHUNK_BYTES = 16384,
  VKL_MOST_NUMBERS = 127,
  VKL_MOST_TEXT_BYTES = 4096,
  // Every chunk leaves this much free, so that a recording can always say that it stopped.
  VKL_SPARE_BYTES = 16
};

typedef struct {
  uint64_t sequence;
  // The checksum above, and the length of the rows below. One store commits a row.
  uint64_t state;
  uint8_t rows[VKL_CHUNK_BYTES - 16];
} vkl_chunk;

// The mapped start of the file.
typedef struct {
  char signature[8];
  uint32_t version;
  uint32_t producer;
  uint32_t chunk_bytes;
  uint32_t process;
  // The sequence number of the oldest chunk that still counts.
  uint64_t first;
  uint8_t unused[VKL_HEADER_BYTES - 32];
  vkl_chunk tail;
} vkl_head;

// A zeroed writer is closed, and drops its rows.
typedef struct vkl_writer {
  vkl_head *head;
  vkl_file file;
  // If set, it gives the slot for the tail, which is full. Otherwise chunks follow each other.
  uint64_t (*choose_slot)(struct vkl_writer *writer);
  uint32_t used;
  uint32_t sum;
  uint32_t sum_of_sums;
  uint64_t opened_at;
  uint64_t tick;
  char path[VKL_PATH_BYTES + 16];
} vkl_writer;

static inline void vkl_close(vkl_writer *writer) {
  if (writer->head) vkl_file_close(&writer->file, writer->head, sizeof(vkl_head));
  writer->head = NULL;
}

static inline void vkl_say_unwritable(const vkl_writer *writer, int error) {
  char reason[200];
  char message[sizeof writer->path + 300];
  vkl_error_text(error, reason, sizeof reason);
  snprintf(message, sizeof message, "Cannot write %s: %s. The program goes on unrecorded.", writer->path, reason);
  vkl_say(message);
}

// Takes `game.vkl` or, if that is in use or holds anything, the first free one of `game.1.vkl`, `game.2.vkl`...
static inline int vkl_take_free_name(vkl_writer *writer, const char *path) {
  const char *extension = strrchr(path, '.');
  if (!extension || strpbrk(extension, "/\\")) extension = path + strlen(path);
  snprintf(writer->path, sizeof writer->path, "%s", path);
  int error = vkl_file_take(&writer->file, writer->path);
  for (unsigned number = 1; error == VKL_FILE_TAKEN; number++) {
    snprintf(writer->path, sizeof writer->path, "%.*s.%u%s", (int)(extension - path), path, number, extension);
    error = vkl_file_take(&writer->file, writer->path);
  }
  return error;
}

// Begins a file, and never replaces one: `writer->path` is the name that it took. A failure is said on standard error.
static inline bool vkl_open(vkl_writer *writer, const char *path, uint32_t producer) {
  memset(writer, 0, sizeof *writer);
  int error = strlen(path) < VKL_PATH_BYTES ? 0 : VKL_PATH_TOO_LONG;
  vkl_head *head = (vkl_head *)calloc(1, sizeof *head);
  if (!error) error = head ? vkl_take_free_name(writer, path) : VKL_NO_MEMORY;
  if (!error) {
    memcpy(head->signature, "VKLROWS", 8);
    head->version = 1;
    head->producer = producer;
    head->chunk_bytes = VKL_CHUNK_BYTES;
    head->process = vkl_process_id();
    // Writing all of it first takes the disk space. A store into a hole on a full disk would be a SIGBUS.
    void *start = NULL;
    error = vkl_file_write(&writer->file, 0, head, sizeof *head);
    if (!error) error = vkl_file_map(&writer->file, sizeof *head, &start);
    if (error) vkl_file_close(&writer->file, NULL, 0);
    writer->head = (vkl_head *)start;
  }
  free(head);
  writer->sum = 1;
  writer->opened_at = vkl_microseconds();
  if (error) vkl_say_unwritable(writer, error);
  return !error;
}

static inline uint8_t *vkl_encode_number(uint8_t *at, uint64_t number) {
  for (; number > 127; number >>= 7) *at++ = (uint8_t)(number | 128);
  *at++ = (uint8_t)number;
  return at;
}

// Makes the `length` bytes after the tail's rows part of the file. The checksum is Adler-32.
static inline void vkl_commit(vkl_writer *writer, size_t length) {
  vkl_chunk *tail = &writer->head->tail;
  const uint8_t *row = tail->rows + writer->used;
  uint32_t sum = writer->sum;
  uint32_t sum_of_sums = writer->sum_of_sums;
  // Both sums fit for 5,552 bytes, which is more than the longest row.
  for (size_t index = 0; index < length; index++) {
    sum += row[index];
    sum_of_sums += sum;
  }
  writer->sum = sum % 65521;
  writer->sum_of_sums = sum_of_sums % 65521;
  writer->used += (uint32_t)length;
  uint32_t checksum = (writer->sum_of_sums << 16 | writer->sum) ^ (uint32_t)tail->sequence;
  vkl_store(&tail->state, (uint64_t)checksum << 32 | writer->used);
}

// Ends the recording early, and leaves the file whole up to here.
static inline void vkl_stop(vkl_writer *writer, int error) {
  uint8_t *row = writer->head->tail.rows + writer->used;
  row[0] = VKL_ROW_STOPPED;
  row[1] = 1;
  vkl_commit(writer, (size_t)(vkl_encode_number(row + 2, (uint32_t)error) - row));
  vkl_say_unwritable(writer, error);
  vkl_close(writer);
}

// Copies the tail to a slot of its own, and empties it.
static inline void vkl_seal(vkl_writer *writer) {
  vkl_chunk *tail = &writer->head->tail;
  uint64_t slot = writer->choose_slot ? writer->choose_slot(writer) : tail->sequence;
  int error = vkl_file_write(&writer->file, sizeof(vkl_head) + slot * sizeof *tail, tail, sizeof *tail);
  if (error) {
    vkl_stop(writer, error);
    return;
  }
  vkl_store(&tail->state, 0);
  vkl_store(&tail->sequence, tail->sequence + 1);
  writer->used = writer->sum_of_sums = 0;
  writer->sum = 1;
}

// Room for a row of at most `length` bytes, or NULL if the writer is closed.
static inline uint8_t *vkl_reserve(vkl_writer *writer, size_t length) {
  if (writer->head && writer->used + length + VKL_SPARE_BYTES > sizeof writer->head->tail.rows) vkl_seal(writer);
  return writer->head ? writer->head->tail.rows + writer->used : NULL;
}

// Writes a row of at most VKL_MOST_NUMBERS numbers, and a text unless that is NULL. A long text is cut.
// Gives the row's length: it is the last that many bytes of the tail.
static inline size_t vkl_put(vkl_writer *writer, unsigned kind, const uint64_t *numbers, size_t count,
                             const char *text) {
  size_t text_bytes = text ? strnlen(text, VKL_MOST_TEXT_BYTES) : 0;
  uint8_t *row = vkl_reserve(writer, 4 + 10 * count + text_bytes);
  if (!row) return 0;
  row[0] = (uint8_t)kind;
  row[1] = (uint8_t)(text ? count | 128 : count);
  uint8_t *end = row + 2;
  for (size_t index = 0; index < count; index++) end = vkl_encode_number(end, numbers[index]);
  if (text) {
    end = vkl_encode_number(end, text_bytes);
    memcpy(end, text, text_bytes);
    end += text_bytes;
  }
  vkl_commit(writer, (size_t)(end - row));
  return (size_t)(end - row);
}

// Writes the time, which holds for the rows that follow.
static inline void vkl_stamp(vkl_writer *writer) {
  uint64_t time = vkl_microseconds() - writer->opened_at;
  vkl_put(writer, VKL_ROW_TIME, &time, 1, NULL);
}

// Writes the time if a few milliseconds have passed.
static inline void vkl_tick(vkl_writer *writer) {
  uint64_t tick = vkl_coarse_tick();
  if (tick != writer->tick) vkl_stamp(writer);
  writer->tick = tick;
}

#endif

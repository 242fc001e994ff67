// The process's one recording. docs/layer-format.md describes the rows.
#ifndef RECORDING_H
#define RECORDING_H

#include <vkledger/rows.h>

// A row about an object begins with its device, its ObjectType and its handle.
enum {
  ROW_GPU = 16,
  ROW_NOTE,
  ROW_BUDGETS,
  ROW_CREATED,
  ROW_DESTROYED,
  ROW_REQUIREMENTS,
  ROW_BOUND,
  ROW_NAMED,
  ROW_MAPPED,
  ROW_UNMAPPED,
  ROW_TILE_SHAPE,
  ROW_RANGE_BOUND,
  ROW_TILES_BOUND,
  ROW_PREDICTED,
  ROW_FAILED,
  ROW_FRAME,
  ROW_LABEL,
  ROW_FALLIBLE_CALL,
  ROW_CHECKPOINT,
  ROW_CHECKPOINT_END,
  ROW_KINDS
};

typedef enum { OBJECT_MEMORY, OBJECT_BUFFER, OBJECT_IMAGE, OBJECT_DEVICE } ObjectType;

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define NUMBERS(...) (const uint64_t[]){__VA_ARGS__}, COUNT(((const uint64_t[]){__VA_ARGS__}))

// lock.c. One lock guards the recording and all else that the layer changes. No driver call is made under it.
void lock(void);
void unlock(void);
// For a crash or an exit, when its holder may never let go. False after a second.
bool lock_soon(void);

// Reads the settings, the first time that it is called.
void start_layer(void);

// These take the lock.
void record(unsigned kind, const uint64_t *numbers, size_t count, const char *text);
// The fourth number becomes the stack from `caller` outwards.
void record_with_stack(const void *caller, unsigned kind, uint64_t *numbers, size_t count);

// These need the lock. `begin_rows` opens the file if this process has not tried to yet.
void begin_rows(void);
void put(unsigned kind, const uint64_t *numbers, size_t count, const char *text);
void put_time(void);
uint32_t capture_stack(const void *caller);
// From the instruction at `address` outwards or, if that is NULL, from the one that a signal interrupted.
uint32_t capture_interrupted_stack(const void *address);
// The same in every run of the same binaries.
uint64_t key_of_stack(uint32_t stack);
bool is_recording(void);

// Reads a setting that is a list of whole numbers, and gives their count.
size_t read_numbers(const char *name, uint64_t *numbers, size_t most);

// flight.c keeps the file within VKLEDGER_FLIGHT.
bool flight_configure(void);
bool is_flight(void);
void flight_begin(vkl_writer *writer);
// True if a checkpoint would hold a row of this kind that begins with these numbers.
bool flight_keeps(unsigned kind, const uint64_t *numbers);
// Takes the place of `vkl_put`.
void flight_put(vkl_writer *writer, unsigned kind, const uint64_t *numbers, size_t count, const char *text);

// crash.c records where the program crashes.
void watch_for_crashes(void);
// The program's own handlers are left alone until this, which comes with the first failure that the layer makes.
void watch_own_handlers(void);

#endif

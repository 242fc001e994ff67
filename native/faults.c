// Fails the calls that a plan names. The plan comes from `vkledger record` or `sweep`, as lists of numbers.
#include "layer.h"

#include <vkledger/table.h>

enum { MOST_FAULTS = 128 };

// A site is one function called from one stack. Site 0 stands for every call of vkAllocateMemory.
static struct {
  uint64_t site;
  // Calls at the site until the one that fails.
  uint64_t calls_left;
  bool lasts;
} faults[MOST_FAULTS];
static size_t fault_count;

// Threes of numbers: from this call of vkAllocateMemory on, this heap has only so many bytes.
static uint64_t shrinks[3 * MOST_FAULTS];
static size_t shrink_count;

static bool lists_calls;
static bool needs_sites;
static bool keeps_failing[FALLIBLE_CALLS];
static uint64_t allocation_count;

void faults_configure(bool list_calls) {
  uint64_t numbers[3 * MOST_FAULTS];
  needs_sites = lists_calls = list_calls;
  fault_count = read_numbers("VKLEDGER_FAULTS", numbers, COUNT(numbers)) / 3;
  for (size_t index = 0; index < fault_count; index++) {
    faults[index].site = numbers[3 * index];
    faults[index].calls_left = numbers[3 * index + 1];
    faults[index].lasts = numbers[3 * index + 2] != 0;
    needs_sites |= faults[index].site != 0;
  }
  shrink_count = read_numbers("VKLEDGER_SHRINK", shrinks, COUNT(shrinks)) / 3;
}

static uint64_t site_of(Fallible call, const void *caller) {
  begin_rows();
  uint32_t stack = capture_stack(caller);
  // 48 bits, and never 0.
  uint64_t site = vkl_mix(key_of_stack(stack), call) >> 16 | 1;
  if (lists_calls) put(ROW_FALLIBLE_CALL, NUMBERS(call, site, stack), NULL);
  return site;
}

bool must_fail(Fallible call, const void *caller) {
  if (!fault_count && !shrink_count && !lists_calls) return false;
  lock();
  allocation_count += call == ALLOCATE;
  uint64_t site = needs_sites ? site_of(call, caller) : 0;
  bool fails = keeps_failing[call];
  for (size_t index = 0; index < fault_count; index++) {
    bool matches = faults[index].site ? faults[index].site == site : call == ALLOCATE;
    if (!matches || !faults[index].calls_left || --faults[index].calls_left) continue;
    fails = true;
    keeps_failing[call] |= faults[index].lasts;
  }
  unlock();
  return fails;
}

bool has_shrinking_heaps(void) { return shrink_count > 0; }

uint64_t shrunk_size(uint32_t heap) {
  uint64_t size = UINT64_MAX;
  for (const uint64_t *shrink = shrinks; shrink < shrinks + 3 * shrink_count; shrink += 3) {
    if (allocation_count >= shrink[0] && heap == shrink[1] && shrink[2] < size) size = shrink[2];
  }
  return size;
}

VkResult failed(Device *device, const void *caller, Fallible call, VkResult result, Cause cause, uint64_t size,
                uint32_t memory_type) {
  uint64_t row[] = {device->number, call, (uint32_t) - (int64_t)result, 0, cause, size, memory_type};
  record_with_stack(caller, ROW_FAILED, row, COUNT(row));
  lock();
  if (cause != BY_DRIVER) watch_own_handlers();
  unlock();
  return result;
}

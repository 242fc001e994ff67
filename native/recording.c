#include "layer.h"

#include <vkledger/stacks.h>

static vkl_writer writer;
static vkl_stacks stacks;
static char output[VKL_PATH_BYTES];
static bool has_tried_to_open;

#ifdef _WIN32

// By now the system has killed the other threads, perhaps one that held the lock.
BOOL WINAPI DllMain(HINSTANCE module, DWORD reason, void *reserved) {
  (void)module;
  (void)reserved;
  if (reason != DLL_PROCESS_DETACH || !lock_soon()) return TRUE;
  put(VKL_ROW_EXITED, NULL, 0, NULL);
  unlock();
  return TRUE;
}

// The loader unloads a layer with each instance, and the recording goes on with the next.
static void stay_in_process(void) {
  HMODULE self = NULL;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN, (LPCWSTR)&writer, &self);
}

#else

#include <dlfcn.h>

// The file stays open, for the calls of later destructors. A signal handler may call exit while its thread holds the
// lock.
__attribute__((destructor)) static void note_exit(void) {
  if (!lock_soon()) return;
  put(VKL_ROW_EXITED, NULL, 0, NULL);
  unlock();
}

// A child gets a file of its own, if it ever has something to write.
static void leave_parents_recording(void) {
  vkl_close(&writer);
  vkl_stacks_clear(&stacks);
  has_tried_to_open = false;
  unlock();
}

static void stay_in_process(void) {
  Dl_info self;
  if (dladdr(&writer, &self)) dlopen(self.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_NODELETE);
  pthread_atfork(lock, unlock, leave_parents_recording);
}

#endif

static bool is_set(const char *name) {
  char value[8];
  return vkl_setting(name, value, sizeof value) && strcmp(value, "0") != 0;
}

size_t read_numbers(const char *name, uint64_t *numbers, size_t most) {
  char text[VKL_PATH_BYTES];
  if (!vkl_setting(name, text, sizeof text)) return 0;
  size_t count = 0;
  for (char *at = text, *end = NULL; count < most; at = end) {
    numbers[count] = strtoull(at, &end, 10);
    if (end == at) break;
    count++;
  }
  return count;
}

static void put_definition(void *context, unsigned kind, const uint64_t *numbers, size_t count, const char *text) {
  (void)context;
  put(kind, numbers, count, text);
}

void start_layer(void) {
  static bool has_started;
  lock();
  bool is_first = !has_started;
  if (is_first) {
    has_started = true;
    stacks.report = put_definition;
    if (!vkl_setting("VKLEDGER_OUTPUT", output, sizeof output)) {
      vkl_say("The layer records nothing: VKLEDGER_OUTPUT does not name a file.");
      output[0] = 0;
    } else if (!flight_configure()) output[0] = 0;
    pretend_configure();
    faults_configure(is_set("VKLEDGER_LIST_CALLS"));
  }
  unlock();
  if (is_first) stay_in_process();
}

static void open_recording(void) {
  has_tried_to_open = true;
  if (!output[0] || !vkl_open(&writer, output, VKL_PRODUCER_LAYER)) return;
  if (strcmp(writer.path, output) != 0 && !is_set("VKLEDGER_QUIET")) {
    static char message[2 * sizeof writer.path + 64];
    snprintf(message, sizeof message, "%s is taken, so this process is recorded to %s.", output, writer.path);
    vkl_say(message);
  }
  flight_begin(&writer);
  if (is_set("VKLEDGER_CRASH_STACK")) watch_for_crashes();
  // After a fork there are devices already.
  describe_devices();
}

void begin_rows(void) {
  if (!has_tried_to_open) open_recording();
  if (writer.head) vkl_tick(&writer);
}

bool is_recording(void) { return writer.head != NULL; }

void put(unsigned kind, const uint64_t *numbers, size_t count, const char *text) {
  if (writer.head && writer.choose_slot) flight_put(&writer, kind, numbers, count, text);
  else vkl_put(&writer, kind, numbers, count, text);
}

void put_time(void) { vkl_stamp(&writer); }

uint32_t capture_stack(const void *caller) { return vkl_capture(&stacks, caller); }

uint32_t capture_interrupted_stack(const void *address) {
  vkl_walk walk;
  vkl_notice_unloads(&stacks);
  vkl_unwind(&walk);
  for (size_t index = 1; address && !walk.interrupted && index < walk.count; index++) {
    if (walk.addresses[index] == (uintptr_t)address) walk.addresses[walk.interrupted = index]++;
  }
  return walk.interrupted ? vkl_stack_id(&stacks, &walk, walk.interrupted) : 0;
}

uint64_t key_of_stack(uint32_t stack) { return stack ? stacks.keys[stack - 1] : 0; }

void record(unsigned kind, const uint64_t *numbers, size_t count, const char *text) {
  lock();
  begin_rows();
  put(kind, numbers, count, text);
  unlock();
}

void record_with_stack(const void *caller, unsigned kind, uint64_t *numbers, size_t count) {
  lock();
  begin_rows();
  if (writer.head) numbers[3] = vkl_capture(&stacks, caller);
  put(kind, numbers, count, NULL);
  unlock();
}

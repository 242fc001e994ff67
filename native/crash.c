// Writes the stack of a crash, and lets the program die as it would have.
#include "recording.h"

#ifdef _WIN32

#include <signal.h>

// What had the last word on an exception when the recording began, and at the first failure that the layer made.
static LPTOP_LEVEL_EXCEPTION_FILTER first_filter;
static LPTOP_LEVEL_EXCEPTION_FILTER later_filter;
static bool may_watch_own_handlers;

static void put_crash(uint32_t stack, const char *name) {
  put(VKL_ROW_CRASHED, NUMBERS(stack), name);
  unlock();
}

static LONG pass_on(EXCEPTION_POINTERS *exception, LPTOP_LEVEL_EXCEPTION_FILTER next) {
  const EXCEPTION_RECORD *facts = exception->ExceptionRecord;
  char name[32];
  snprintf(name, sizeof name, "exception 0x%08lx", facts->ExceptionCode);
  // Finding a stack's modules takes more room than an overflow leaves.
  bool has_room = facts->ExceptionCode != EXCEPTION_STACK_OVERFLOW;
  if (lock_soon()) put_crash(has_room ? capture_interrupted_stack(facts->ExceptionAddress) : 0, name);
  LONG verdict = next ? next(exception) : EXCEPTION_CONTINUE_SEARCH;
  if (verdict == EXCEPTION_CONTINUE_EXECUTION && lock_soon()) put_crash(0, NULL);
  return verdict;
}

static LONG WINAPI on_exception(EXCEPTION_POINTERS *exception) { return pass_on(exception, first_filter); }
static LONG WINAPI on_handled_exception(EXCEPTION_POINTERS *exception) { return pass_on(exception, later_filter); }

// It is heard only from a program that shares the layer's C runtime.
static void on_abort(int number) {
  (void)number;
  if (lock_soon()) put_crash(capture_stack(__builtin_return_address(0)), "SIGABRT");
}

void watch_for_crashes(void) {
  may_watch_own_handlers = true;
  first_filter = SetUnhandledExceptionFilter(on_exception);
  void (*own)(int) = signal(SIGABRT, on_abort);
  if (own != SIG_DFL) signal(SIGABRT, own);
}

void watch_own_handlers(void) {
  if (may_watch_own_handlers) later_filter = SetUnhandledExceptionFilter(on_handled_exception);
  may_watch_own_handlers = false;
}

#else

#include <signal.h>
#include <stdatomic.h>

enum { SECONDS_TO_WRITE = 2 };

static const struct {
  int number;
  const char *name;
} fatal_signals[] = {{SIGSEGV, "SIGSEGV"}, {SIGBUS, "SIGBUS"}, {SIGABRT, "SIGABRT"},
                     {SIGFPE, "SIGFPE"},   {SIGILL, "SIGILL"}, {SIGTRAP, "SIGTRAP"}};

static atomic_int fatal_signal;

static void handle(int number, void (*handler)(int)) {
  struct sigaction action = {.sa_handler = handler, .sa_flags = SA_ONSTACK};
  sigaction(number, &action, NULL);
}

static void unblock(int number) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, number);
  pthread_sigmask(SIG_UNBLOCK, &signals, NULL);
}

// While its handler runs, the signal waits. So a core dump shows the crash, and nothing of ours.
static void raise_again(void) {
  handle(fatal_signal, SIG_DFL);
  raise(fatal_signal);
}

static void give_up(int cause) {
  (void)cause;
  raise_again();
  unblock(fatal_signal);
}

static size_t index_of(int number) {
  size_t index = 0;
  while (fatal_signals[index].number != number) index++;
  return index;
}

// The first row stays if the stack is too spoilt to walk.
static void put_crash(int number) {
  const char *name = fatal_signals[index_of(number)].name;
  put(VKL_ROW_CRASHED, NUMBERS(0), name);
  uint32_t stack = capture_interrupted_stack(NULL);
  put(VKL_ROW_CRASHED, NUMBERS(stack), name);
}

// Little of this is safe in a handler: the crash may have come with a lock held, or have spoilt the stack. So a hang
// in here ends the process by the first signal.
static void on_crash(int number) {
  int none = 0;
  if (!atomic_compare_exchange_strong(&fatal_signal, &none, number)) {
    // Threads often crash together. The first one is writing its stack, and ends them all.
    sleep(SECONDS_TO_WRITE);
    give_up(number);
  }
  handle(SIGALRM, give_up);
  unblock(SIGALRM);
  alarm(SECONDS_TO_WRITE);
  lock();
  put_crash(number);
  unlock();
  raise_again();
}

static struct sigaction own_handlers[COUNT(fatal_signals)];
static bool may_watch_own_handlers;

// A handler that returns and stays in place has dealt with the signal, as page guards and runtimes do.
static void on_handled_signal(int number, siginfo_t *info, void *context) {
  if (lock_soon()) {
    put_crash(number);
    unlock();
  }
  struct sigaction action = own_handlers[index_of(number)];
  if (action.sa_flags & SA_SIGINFO) action.sa_sigaction(number, info, context);
  else action.sa_handler(number);
  sigaction(number, NULL, &action);
  if (number != SIGABRT && action.sa_handler != SIG_DFL && !fatal_signal && lock_soon()) {
    put(VKL_ROW_CRASHED, NUMBERS(0), NULL);
    unlock();
  }
}

// A crash reporter that exits with 1 would look like a clean error exit.
void watch_own_handlers(void) {
  for (size_t index = 0; may_watch_own_handlers && index < COUNT(fatal_signals); index++) {
    struct sigaction action;
    sigaction(fatal_signals[index].number, NULL, &action);
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN || action.sa_handler == on_crash) continue;
    if (action.sa_sigaction == on_handled_signal) continue;
    own_handlers[index] = action;
    action.sa_sigaction = on_handled_signal;
    action.sa_flags |= SA_SIGINFO;
    sigaction(fatal_signals[index].number, &action, NULL);
  }
  may_watch_own_handlers = false;
}

void watch_for_crashes(void) {
  may_watch_own_handlers = true;
  for (size_t index = 0; index < COUNT(fatal_signals); index++) {
    struct sigaction current;
    sigaction(fatal_signals[index].number, NULL, &current);
    if (current.sa_handler == SIG_DFL) handle(fatal_signals[index].number, on_crash);
  }
}

#endif

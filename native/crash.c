// Writes the stack of a crash, and lets the program die as it would have. A program's own handlers are left alone.
#include "recording.h"

#ifdef _WIN32

void watch_for_crashes(void) {}

#else

#include <signal.h>

static const struct {
  int number;
  const char *name;
} fatal_signals[] = {{SIGSEGV, "SIGSEGV"}, {SIGBUS, "SIGBUS"}, {SIGABRT, "SIGABRT"},
                     {SIGFPE, "SIGFPE"},   {SIGILL, "SIGILL"}, {SIGTRAP, "SIGTRAP"}};

static volatile sig_atomic_t fatal_signal;

static void handle(int number, void (*handler)(int)) {
  struct sigaction action = {.sa_handler = handler, .sa_flags = SA_NODEFER | SA_ONSTACK};
  sigaction(number, &action, NULL);
}

static void die(int cause) {
  (void)cause;
  handle(fatal_signal, SIG_DFL);
  raise(fatal_signal);
}

// Little of this is safe in a handler: the crash may have come with a lock held, or have spoilt the stack. So a hang
// or a second fault in here ends the process by the first signal.
static void on_crash(int number) {
  if (fatal_signal) die(number);
  fatal_signal = number;
  handle(SIGALRM, die);
  alarm(2);
  const char *name = NULL;
  for (size_t index = 0; index < COUNT(fatal_signals); index++) {
    if (fatal_signals[index].number == number) name = fatal_signals[index].name;
  }
  lock();
  put(VKL_ROW_CRASHED, NUMBERS(0), name);
  uint32_t stack = capture_interrupted_stack();
  put(VKL_ROW_CRASHED, NUMBERS(stack), name);
  die(number);
  unlock();
}

void watch_for_crashes(void) {
  for (size_t index = 0; index < COUNT(fatal_signals); index++) {
    struct sigaction current;
    sigaction(fatal_signals[index].number, NULL, &current);
    if (current.sa_handler == SIG_DFL) handle(fatal_signals[index].number, on_crash);
  }
}

#endif

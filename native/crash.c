// Writes the stack of a crash, and lets the program die as it would have. A program's own handlers are left alone.
#include "recording.h"

#ifdef _WIN32

void watch_for_crashes(void) {}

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
  const char *name = NULL;
  for (size_t index = 0; index < COUNT(fatal_signals); index++) {
    if (fatal_signals[index].number == number) name = fatal_signals[index].name;
  }
  lock();
  put(VKL_ROW_CRASHED, NUMBERS(0), name);
  uint32_t stack = capture_interrupted_stack();
  put(VKL_ROW_CRASHED, NUMBERS(stack), name);
  unlock();
  raise_again();
}

void watch_for_crashes(void) {
  for (size_t index = 0; index < COUNT(fatal_signals); index++) {
    struct sigaction current;
    sigaction(fatal_signals[index].number, NULL, &current);
    if (current.sa_handler == SIG_DFL) handle(fatal_signals[index].number, on_crash);
  }
}

#endif

// Writes the stack of a crash, and lets the program die as it would have.
#include "recording.h"

#ifdef _WIN32

void watch_for_crashes(void) {}
void watch_own_handlers(void) {}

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
  uint32_t stack = capture_interrupted_stack();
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

// Linked into the layer with --wrap, this adds up the CPU time under the layer's lock: all unwinding and all writing.
// At the end it writes that, and the whole process's, to times.txt.
#include <stdio.h>
#include <time.h>

void __real_lock(void);
void __real_unlock(void);

static double inside, entered;

static double milliseconds(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return 1e3 * (double)now.tv_sec + 1e-6 * (double)now.tv_nsec;
}

void __wrap_lock(void) {
  double now = milliseconds(CLOCK_THREAD_CPUTIME_ID);
  __real_lock();
  entered = now;
}

void __wrap_unlock(void) {
  if (entered > 0) inside += milliseconds(CLOCK_THREAD_CPUTIME_ID) - entered;
  entered = 0;
  __real_unlock();
}

__attribute__((destructor)) static void report(void) {
  FILE *file = fopen("times.txt", "w");
  fprintf(file, "%f %f", inside, milliseconds(CLOCK_PROCESS_CPUTIME_ID));
  fclose(file);
}

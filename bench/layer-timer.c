// Linked into the layer with --wrap, this adds up the CPU time under the layer's lock: all unwinding and all writing.
// At the end it writes that, and the whole process's, to times.txt.
#include <pthread.h>
#include <stdio.h>
#include <time.h>

int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);

static double inside, entered;

static double milliseconds(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return 1e3 * (double)now.tv_sec + 1e-6 * (double)now.tv_nsec;
}

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex) {
  double now = milliseconds(CLOCK_THREAD_CPUTIME_ID);
  int error = __real_pthread_mutex_lock(mutex);
  entered = now;
  return error;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex) {
  if (entered > 0) inside += milliseconds(CLOCK_THREAD_CPUTIME_ID) - entered;
  entered = 0;
  return __real_pthread_mutex_unlock(mutex);
}

__attribute__((destructor)) static void report(void) {
  FILE *file = fopen("times.txt", "w");
  fprintf(file, "%f %f", inside, milliseconds(CLOCK_PROCESS_CPUTIME_ID));
  fclose(file);
}

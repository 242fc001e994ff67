// The layer's one lock.
#include "recording.h"

#ifdef _WIN32

static SRWLOCK mutex = SRWLOCK_INIT;
void lock(void) { AcquireSRWLockExclusive(&mutex); }
void unlock(void) { ReleaseSRWLockExclusive(&mutex); }

bool lock_soon(void) {
  for (int turn = 0; turn < 64; turn++) {
    if (TryAcquireSRWLockExclusive(&mutex)) return true;
    Sleep(16);
  }
  return false;
}

#else

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
void lock(void) { pthread_mutex_lock(&mutex); }
void unlock(void) { pthread_mutex_unlock(&mutex); }

bool lock_soon(void) {
  struct timespec deadline;
  clock_gettime(CLOCK_REALTIME, &deadline);
  deadline.tv_sec++;
  return pthread_mutex_timedlock(&mutex, &deadline) == 0;
}

#endif

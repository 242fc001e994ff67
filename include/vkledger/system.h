// What recording needs of the operating system: settings, messages, a clock, and a file whose start is mapped.
// The headers of this folder are valid C11 and C++14. In C on Linux they need _GNU_SOURCE. Text is UTF-8.
#ifndef VKLEDGER_SYSTEM_H
#define VKLEDGER_SYSTEM_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#ifndef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#endif
#include <windows.h>
#else
#include <fcntl.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#endif

enum { VKL_PATH_BYTES = 4096, VKL_FILE_TAKEN = -1 };

// Functions that can fail give 0, or the system's number for the error.
#ifdef _WIN32

enum { VKL_NO_MEMORY = ERROR_NOT_ENOUGH_MEMORY, VKL_PATH_TOO_LONG = ERROR_FILENAME_EXCED_RANGE };

typedef struct {
  HANDLE handle;
} vkl_file;

static inline void vkl_store(uint64_t *word, uint64_t value) {
  InterlockedExchange64((volatile LONG64 *)word, (LONG64)value);
}

static inline bool vkl_narrow(const wchar_t *wide, char *text, size_t size) {
  return WideCharToMultiByte(CP_UTF8, 0, wide, -1, text, (int)size, NULL, NULL) > 0;
}

// Copies an environment variable. False if it is unset, empty or too long.
static inline bool vkl_setting(const char *name, char *value, size_t size) {
  wchar_t wide_name[64];
  wchar_t wide[VKL_PATH_BYTES];
  MultiByteToWideChar(CP_UTF8, 0, name, -1, wide_name, 64);
  DWORD length = GetEnvironmentVariableW(wide_name, wide, VKL_PATH_BYTES);
  return length > 0 && length < VKL_PATH_BYTES && vkl_narrow(wide, value, size);
}

static inline void vkl_error_text(int error, char *text, size_t size) {
  DWORD flags = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK;
  DWORD length = FormatMessageA(flags, NULL, (DWORD)error, 0, text, (DWORD)size, NULL);
  while (length > 0 && (text[length - 1] == ' ' || text[length - 1] == '.')) text[--length] = 0;
  if (length == 0) snprintf(text, size, "error %d", error);
}

static inline uint32_t vkl_process_id(void) { return GetCurrentProcessId(); }

static inline uint64_t vkl_microseconds(void) {
  LARGE_INTEGER count;
  LARGE_INTEGER rate;
  QueryPerformanceCounter(&count);
  QueryPerformanceFrequency(&rate);
  return (uint64_t)(count.QuadPart / rate.QuadPart * 1000000 +
                    count.QuadPart % rate.QuadPart * 1000000 / rate.QuadPart);
}

// A number that changes every few milliseconds, and costs far less to read than the time.
static inline uint64_t vkl_coarse_tick(void) { return GetTickCount64(); }

// Takes a file that is new or empty, and that nobody else has taken. Any other gives VKL_FILE_TAKEN.
static inline int vkl_file_take(vkl_file *file, const char *path) {
  wchar_t wide[VKL_PATH_BYTES];
  if (!MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, VKL_PATH_BYTES)) return (int)GetLastError();
  DWORD sharing = FILE_SHARE_READ | FILE_SHARE_DELETE;
  file->handle = CreateFileW(wide, GENERIC_READ | GENERIC_WRITE, sharing, NULL, OPEN_ALWAYS, 0, NULL);
  if (file->handle == INVALID_HANDLE_VALUE) {
    return GetLastError() == ERROR_SHARING_VIOLATION ? VKL_FILE_TAKEN : (int)GetLastError();
  }
  LARGE_INTEGER size;
  int error = GetFileSizeEx(file->handle, &size) ? (size.QuadPart > 0 ? VKL_FILE_TAKEN : 0) : (int)GetLastError();
  if (error) CloseHandle(file->handle);
  return error;
}

static inline int vkl_file_write(vkl_file *file, uint64_t offset, const void *bytes, size_t size) {
  OVERLAPPED place;
  memset(&place, 0, sizeof place);
  place.Offset = (DWORD)offset;
  place.OffsetHigh = (DWORD)(offset >> 32);
  DWORD written = 0;
  if (!WriteFile(file->handle, bytes, (DWORD)size, &written, &place)) return (int)GetLastError();
  return written == size ? 0 : ERROR_DISK_FULL;
}

static inline int vkl_file_map(vkl_file *file, size_t size, void **start) {
  HANDLE mapping = CreateFileMappingW(file->handle, NULL, PAGE_READWRITE, 0, (DWORD)size, NULL);
  *start = mapping ? MapViewOfFile(mapping, FILE_MAP_WRITE, 0, 0, size) : NULL;
  int error = *start ? 0 : (int)GetLastError();
  if (mapping) CloseHandle(mapping);
  return error;
}

static inline void vkl_file_close(vkl_file *file, void *start, size_t size) {
  (void)size;
  if (start) UnmapViewOfFile(start);
  CloseHandle(file->handle);
}

#else

enum { VKL_NO_MEMORY = ENOMEM, VKL_PATH_TOO_LONG = ENAMETOOLONG };

typedef struct {
  int descriptor;
  dev_t device;
  ino_t inode;
} vkl_file;

static inline void vkl_store(uint64_t *word, uint64_t value) { __atomic_store_n(word, value, __ATOMIC_RELEASE); }

static inline bool vkl_setting(const char *name, char *value, size_t size) {
#ifdef __GLIBC__
  // A program with raised privileges must not write where its caller says.
  const char *found = secure_getenv(name);
#else
  const char *found = getenv(name);
#endif
  return found && *found && (size_t)snprintf(value, size, "%s", found) < size;
}

static inline void vkl_error_text(int error, char *text, size_t size) {
  snprintf(text, size, "%s", error == ESPIPE ? "It is not a regular file" : strerror(error));
}

static inline uint32_t vkl_process_id(void) { return (uint32_t)getpid(); }

static inline uint64_t vkl_read_clock(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static inline uint64_t vkl_microseconds(void) { return vkl_read_clock(CLOCK_MONOTONIC); }

static inline uint64_t vkl_coarse_tick(void) {
#ifdef CLOCK_MONOTONIC_COARSE
  return vkl_read_clock(CLOCK_MONOTONIC_COARSE);
#else
  return vkl_microseconds() / 1000;
#endif
}

static inline int vkl_file_take(vkl_file *file, const char *path) {
  int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666);
  if (descriptor < 0) return errno;
  // A program that closed its standard streams would otherwise print into the file.
  file->descriptor = fcntl(descriptor, F_DUPFD_CLOEXEC, 3);
  int error = file->descriptor < 0 ? errno : 0;
  close(descriptor);
  if (error) return error;
  struct stat status;
  bool taken = flock(file->descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  if (fstat(file->descriptor, &status) != 0) error = errno;
  else if (!S_ISREG(status.st_mode)) error = ESPIPE;
  else if (taken || status.st_size > 0) error = VKL_FILE_TAKEN;
  else {
    file->device = status.st_dev;
    file->inode = status.st_ino;
  }
  if (error) close(file->descriptor);
  return error;
}

// False once the program has closed all its descriptors, after which ours may stand for a file of its own.
static inline bool vkl_file_is_ours(const vkl_file *file) {
  struct stat status;
  return fstat(file->descriptor, &status) == 0 && status.st_dev == file->device && status.st_ino == file->inode;
}

static inline int vkl_file_write(vkl_file *file, uint64_t offset, const void *bytes, size_t size) {
  if (!vkl_file_is_ours(file)) return EBADF;
  // Writing past this limit would kill the program with SIGXFSZ.
  struct rlimit limit;
  if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY && offset + size > limit.rlim_cur) {
    return EFBIG;
  }
  // A thread that was cancelled here would keep the caller's lock for ever.
  int cancellation = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
  int error = 0;
  for (size_t done = 0; done < size && !error;) {
    ssize_t count = pwrite(file->descriptor, (const char *)bytes + done, size - done, (off_t)(offset + done));
    if (count > 0) done += (size_t)count;
    else if (count == 0) error = ENOSPC;
    else if (errno != EINTR) error = errno;
  }
  pthread_setcancelstate(cancellation, &cancellation);
  return error;
}

static inline int vkl_file_map(vkl_file *file, size_t size, void **start) {
  void *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file->descriptor, 0);
  *start = mapped == MAP_FAILED ? NULL : mapped;
  return *start ? 0 : errno;
}

static inline void vkl_file_close(vkl_file *file, void *start, size_t size) {
  if (start) munmap(start, size);
  if (vkl_file_is_ours(file)) close(file->descriptor);
}

#endif

// One line on standard error and, since a game on Windows has none, in the debugger.
static inline void vkl_say(const char *message) {
  fprintf(stderr, "vkledger: %s\n", message);
#ifdef _WIN32
  OutputDebugStringA(message);
#endif
}

#endif

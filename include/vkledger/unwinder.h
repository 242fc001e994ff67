// Walks the stack the slow and sure way, by the system's unwinder, which needs no frame pointers.
#ifndef VKLEDGER_UNWINDER_H
#define VKLEDGER_UNWINDER_H

#include "system.h"

// A stack keeps its innermost 62 frames. The walk also passes the recorder's own.
enum { VKL_MOST_FRAMES = 62, VKL_MOST_WALKED = VKL_MOST_FRAMES + 10 };

typedef struct {
  size_t count;
  // The frame that a signal interrupted, or 0. Its address is made to look like a return address.
  size_t interrupted;
  uintptr_t addresses[VKL_MOST_WALKED];
  // The stack pointer of each frame, where the unwinder tells it.
  uintptr_t pointers[VKL_MOST_WALKED];
} vkl_walk;

#ifdef _WIN32

static inline void vkl_unwind(vkl_walk *walk) {
  void *addresses[VKL_MOST_WALKED];
  walk->interrupted = 0;
  walk->count = RtlCaptureStackBackTrace(0, VKL_MOST_WALKED, addresses, NULL);
  for (size_t index = 0; index < walk->count; index++) walk->addresses[index] = (uintptr_t)addresses[index];
}

#else

#include <unwind.h>

static inline _Unwind_Reason_Code vkl_visit_frame(struct _Unwind_Context *context, void *data) {
  vkl_walk *walk = (vkl_walk *)data;
  int interrupted = 0;
  uintptr_t address = _Unwind_GetIPInfo(context, &interrupted);
  if (!address) return _URC_END_OF_STACK;
  if (interrupted && !walk->interrupted) walk->interrupted = walk->count;
  walk->addresses[walk->count] = interrupted ? address + 1 : address;
  walk->pointers[walk->count] = _Unwind_GetCFA(context);
  return ++walk->count < VKL_MOST_WALKED ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static inline void vkl_unwind(vkl_walk *walk) {
  walk->count = walk->interrupted = 0;
  _Unwind_Backtrace(vkl_visit_frame, walk);
}

#endif

#endif

// Walks the stack the slow and sure way, by the system's unwinder, which needs no frame pointers.
#ifndef VKLEDGER_UNWINDER_H
#define VKLEDGER_UNWINDER_H

#include "system.h"

// A stack keeps its innermost 62 frames. The walk also passes the recorder's own.
enum { VKL_MOST_FRAMES = 62, VKL_MOST_WALKED = VKL_MOST_FRAMES + 10 };

#if defined(__x86_64__) && defined(__ELF__) && !defined(VKLEDGER_PLAIN_UNWINDER)
#define VKL_HAS_STACK_CACHE 1
#endif

typedef struct {
  size_t count;
  // The frame that a signal interrupted, or 0. Its address is made to look like a return address.
  size_t interrupted;
  uintptr_t addresses[VKL_MOST_WALKED];
#ifdef VKL_HAS_STACK_CACHE
  // Each frame's rsp and rbp.
  const uintptr_t *pointers[VKL_MOST_WALKED];
  const uintptr_t *bases[VKL_MOST_WALKED];
#endif
} vkl_walk;

#ifdef _WIN32

static inline void vkl_unwind(vkl_walk *walk) {
  void *addresses[VKL_MOST_WALKED];
  walk->interrupted = 0;
  size_t count = RtlCaptureStackBackTrace(0, VKL_MOST_WALKED, addresses, NULL);
  // Wine walks on past the null address that ends a stack.
  for (walk->count = 0; walk->count < count && addresses[walk->count]; walk->count++) {
    walk->addresses[walk->count] = (uintptr_t)addresses[walk->count];
  }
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
#ifdef VKL_HAS_STACK_CACHE
  enum { RBP = 6 };
  walk->pointers[walk->count] = (const uintptr_t *)_Unwind_GetCFA(context);
  walk->bases[walk->count] = (const uintptr_t *)_Unwind_GetGR(context, RBP);
#endif
  return ++walk->count < VKL_MOST_WALKED ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static inline void vkl_unwind(vkl_walk *walk) {
  walk->count = walk->interrupted = 0;
  _Unwind_Backtrace(vkl_visit_frame, walk);
}

#endif

#endif

// scenes NAME [COUNT] opens a device, plays that scene and destroys the device.
#include "gpu.h"

#include "calls.h"
#include "random.h"
#include "shown.h"
#include "stacks.h"
#ifndef _WIN32
#include "processes.h"
#endif

// Unlike any other end, this one leaves Windows no time to tell the layer.
#ifdef _WIN32
static void killed(Gpu *gpu, long count) {
  leak(gpu, count);
  TerminateProcess(GetCurrentProcess(), 9);
}
#endif

static void probe(Gpu *gpu, long count) { (void)gpu, (void)count; }

#define SCENE(name)                                                                                                    \
  { #name, name }

static const struct {
  const char *name;
  void (*play)(Gpu *gpu, long count);
} scenes[] = {
    SCENE(leak), SCENE(forms), SCENE(planes), SCENE(sparse), SCENE(lines), SCENE(paths), SCENE(deep),
    SCENE(queries), SCENE(fill), SCENE(wander), SCENE(probe), SCENE(killed), SCENE(names),
#ifndef _WIN32
    SCENE(threads), SCENE(gpus), SCENE(again), SCENE(forks), SCENE(segfault), SCENE(abandon), SCENE(descriptors),
    SCENE(plugins), SCENE(fibers), SCENE(cancelled), SCENE(outlived),
#endif
};

int main(int count, char **words) {
  for (size_t index = 0; count > 1 && index < sizeof scenes / sizeof *scenes; index++) {
    if (strcmp(words[1], scenes[index].name) != 0) continue;
    Gpu gpu = open_gpu(0);
    scenes[index].play(&gpu, count > 2 ? atol(words[2]) : 0);
    close_gpu(&gpu);
    return 0;
  }
  return 2;
}

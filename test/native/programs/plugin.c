// A library that a game loads, unloads and loads again after a change. SIZE is the change.
void run(void (*make)(void *, int), void *engine) {
  make(engine, SIZE);
  __asm__ volatile("");
}

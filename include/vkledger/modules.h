// Finds the program or library that holds an address, and the id of its build.
#ifndef VKLEDGER_MODULES_H
#define VKLEDGER_MODULES_H

#include "system.h"

enum { VKL_MOST_BUILD_ID_BYTES = 64 };

typedef struct {
  uintptr_t start;
  uintptr_t end;
  // An address less this is an offset that symbol files know.
  uintptr_t bias;
  size_t build_id_bytes;
  uint8_t build_id[VKL_MOST_BUILD_ID_BYTES];
  char path[VKL_PATH_BYTES];
} vkl_module;

#ifdef _WIN32

static inline const IMAGE_NT_HEADERS *vkl_pe_headers(const uint8_t *base) {
  return (const IMAGE_NT_HEADERS *)(base + ((const IMAGE_DOS_HEADER *)base)->e_lfanew);
}

// The id is the GUID and the age of the CodeView record, which also name the module's PDB.
static inline void vkl_read_build_id(const uint8_t *base, vkl_module *module) {
  const IMAGE_DATA_DIRECTORY *place = &vkl_pe_headers(base)->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_DEBUG];
  const IMAGE_DEBUG_DIRECTORY *entries = (const IMAGE_DEBUG_DIRECTORY *)(base + place->VirtualAddress);
  for (size_t index = 0; index < place->Size / sizeof *entries; index++) {
    const uint8_t *record = base + entries[index].AddressOfRawData;
    if (entries[index].Type != IMAGE_DEBUG_TYPE_CODEVIEW || entries[index].SizeOfData < 24) continue;
    if (memcmp(record, "RSDS", 4) != 0) continue;
    module->build_id_bytes = 20;
    memcpy(module->build_id, record + 4, 20);
  }
}

static inline bool vkl_find_module(uintptr_t address, vkl_module *module) {
  HMODULE handle = NULL;
  wchar_t path[VKL_PATH_BYTES];
  DWORD flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
  if (!GetModuleHandleExW(flags, (LPCWSTR)address, &handle)) return false;
  if (!GetModuleFileNameW(handle, path, VKL_PATH_BYTES) || !vkl_narrow(path, module->path, VKL_PATH_BYTES))
    return false;
  module->start = module->bias = (uintptr_t)handle;
  module->end = module->start + vkl_pe_headers((const uint8_t *)handle)->OptionalHeader.SizeOfImage;
  module->build_id_bytes = 0;
  vkl_read_build_id((const uint8_t *)handle, module);
  return true;
}

// A number that tells the module now loaded at `start` from another that was there before.
static inline uint64_t vkl_module_stamp(uintptr_t start) {
  void *base = NULL;
  if (RtlPcToFileHeader((void *)start, &base) != (void *)start) return 0;
  const IMAGE_NT_HEADERS *headers = vkl_pe_headers((const uint8_t *)base);
  uint64_t sums = headers->OptionalHeader.CheckSum ^ headers->OptionalHeader.SizeOfImage;
  return sums << 32 | headers->FileHeader.TimeDateStamp;
}

#elif defined(__ELF__)

// As in <link.h>. Its thousands of macros, such as EV_NONE and PF_R, would clash with the names of a program that
// includes vkledger_vma.h.
enum { VKL_LOADED_SEGMENT = 1, VKL_NOTE_SEGMENT = 4, VKL_BUILD_ID_NOTE = 3 };

typedef struct {
  uint32_t type;
#if UINTPTR_MAX > UINT32_MAX
  uint32_t flags;
#endif
  uintptr_t offset, address, physical_address, file_bytes, bytes;
#if UINTPTR_MAX == UINT32_MAX
  uint32_t flags;
#endif
  uintptr_t alignment;
} vkl_segment;

typedef struct {
  uintptr_t bias;
  const char *name;
  const vkl_segment *segments;
  uint16_t segment_count;
  unsigned long long loads, unloads;
} vkl_object;

typedef struct {
  uint32_t name_bytes, content_bytes, type;
} vkl_note;

int vkl_visit_objects(int (*visit)(vkl_object *, size_t, void *), void *data) __asm__("dl_iterate_phdr")
    __attribute__((visibility("default")));

static inline void vkl_read_build_id(const uint8_t *notes, size_t size, size_t alignment, vkl_module *module) {
  size_t mask = alignment == 8 ? 7 : 3;
  for (size_t at = 0; at + sizeof(vkl_note) <= size;) {
    vkl_note note;
    memcpy(&note, notes + at, sizeof note);
    size_t content = (at + sizeof note + note.name_bytes + mask) & ~mask;
    if (content + note.content_bytes > size) return;
    bool is_gnu = note.name_bytes == 4 && memcmp(notes + at + sizeof note, "GNU", 4) == 0;
    if (is_gnu && note.type == VKL_BUILD_ID_NOTE && note.content_bytes <= VKL_MOST_BUILD_ID_BYTES) {
      module->build_id_bytes = note.content_bytes;
      memcpy(module->build_id, notes + content, note.content_bytes);
    }
    at = (content + note.content_bytes + mask) & ~mask;
  }
}

// Fills in the module if it holds the address in `start`.
static inline int vkl_visit_module(vkl_object *info, size_t size, void *data) {
  (void)size;
  vkl_module *module = (vkl_module *)data;
  const vkl_segment *segments = info->segments;
  for (size_t index = 0; index < info->segment_count && !module->end; index++) {
    uintptr_t start = info->bias + segments[index].address;
    if (segments[index].type != VKL_LOADED_SEGMENT || module->start - start >= segments[index].bytes) continue;
    module->start = start;
    module->end = start + segments[index].bytes;
  }
  if (!module->end) return 0;
  module->bias = info->bias;
  for (size_t index = 0; index < info->segment_count; index++) {
    const uint8_t *notes = (const uint8_t *)(info->bias + segments[index].address);
    if (segments[index].type == VKL_NOTE_SEGMENT)
      vkl_read_build_id(notes, segments[index].bytes, segments[index].alignment, module);
  }
  const char *name = info->name && *info->name ? info->name : "/proc/self/exe";
  if (!realpath(name, module->path)) snprintf(module->path, sizeof module->path, "%s", name);
  return 1;
}

static inline bool vkl_find_module(uintptr_t address, vkl_module *module) {
  module->start = address;
  module->end = module->build_id_bytes = 0;
  return vkl_visit_objects(vkl_visit_module, module) != 0;
}

static inline int vkl_visit_for_unloads(vkl_object *info, size_t size, void *count) {
  (void)size;
  *(uint64_t *)count = info->unloads;
  return 1;
}

// A number that changes whenever a library is unloaded.
static inline uint64_t vkl_unload_count(void) {
  uint64_t count = 0;
  vkl_visit_objects(vkl_visit_for_unloads, &count);
  return count;
}

#else

// Elsewhere a frame is a bare address.
static inline bool vkl_find_module(uintptr_t address, vkl_module *module) {
  (void)address;
  (void)module;
  return false;
}

static inline uint64_t vkl_unload_count(void) { return 0; }

#endif

#endif

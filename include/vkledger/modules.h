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

#include <link.h>

static inline void vkl_read_build_id(const uint8_t *notes, size_t size, size_t alignment, vkl_module *module) {
  size_t mask = alignment == 8 ? 7 : 3;
  for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= size;) {
    ElfW(Nhdr) note;
    memcpy(&note, notes + at, sizeof note);
    size_t content = (at + sizeof note + note.n_namesz + mask) & ~mask;
    if (content + note.n_descsz > size) return;
    bool is_gnu = note.n_namesz == 4 && memcmp(notes + at + sizeof note, "GNU", 4) == 0;
    if (is_gnu && note.n_type == NT_GNU_BUILD_ID && note.n_descsz <= VKL_MOST_BUILD_ID_BYTES) {
      module->build_id_bytes = note.n_descsz;
      memcpy(module->build_id, notes + content, note.n_descsz);
    }
    at = (content + note.n_descsz + mask) & ~mask;
  }
}

// Fills in the module if it holds the address in `start`.
static inline int vkl_visit_module(struct dl_phdr_info *info, size_t size, void *data) {
  (void)size;
  vkl_module *module = (vkl_module *)data;
  const ElfW(Phdr) *segments = info->dlpi_phdr;
  for (size_t index = 0; index < info->dlpi_phnum && !module->end; index++) {
    uintptr_t start = info->dlpi_addr + segments[index].p_vaddr;
    if (segments[index].p_type != PT_LOAD || module->start - start >= segments[index].p_memsz) continue;
    module->start = start;
    module->end = start + segments[index].p_memsz;
  }
  if (!module->end) return 0;
  module->bias = info->dlpi_addr;
  for (size_t index = 0; index < info->dlpi_phnum; index++) {
    const uint8_t *notes = (const uint8_t *)(info->dlpi_addr + segments[index].p_vaddr);
    if (segments[index].p_type == PT_NOTE)
      vkl_read_build_id(notes, segments[index].p_memsz, segments[index].p_align, module);
  }
  const char *name = info->dlpi_name && *info->dlpi_name ? info->dlpi_name : "/proc/self/exe";
  if (!realpath(name, module->path)) snprintf(module->path, sizeof module->path, "%s", name);
  return 1;
}

static inline bool vkl_find_module(uintptr_t address, vkl_module *module) {
  module->start = address;
  module->end = module->build_id_bytes = 0;
  return dl_iterate_phdr(vkl_visit_module, module) != 0;
}

static inline int vkl_visit_for_unloads(struct dl_phdr_info *info, size_t size, void *count) {
  (void)size;
  *(uint64_t *)count = info->dlpi_subs;
  return 1;
}

// A number that changes whenever a library is unloaded.
static inline uint64_t vkl_unload_count(void) {
  uint64_t count = 0;
  dl_iterate_phdr(vkl_visit_for_unloads, &count);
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

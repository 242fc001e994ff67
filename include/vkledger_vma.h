// Records a program's calls to Vulkan Memory Allocator 3 as a vkledger trace. C++14, MIT licence.
//
//   #include "vk_mem_alloc.h"
//   #include "vkledger_vma.h"   // after it, in every file that calls VMA
//
// Run with VKLEDGER_TRACE=game.vkl, or call vkledger::recordTo("game.vkl") before vmaCreateAllocator. With neither,
// each call goes straight to VMA. docs/vma-header.md lists what is recorded.
//
// This file is whole by itself, so that it can be copied alone, and then writes text. The binary form, with its call
// stacks, needs the files that lie beside it. In order: `describe` spells VMA's structures as JSON, an `Output` writes
// one form of trace, a `Recorder` follows one allocator, and `Vma` wraps the calls.
#ifndef VKLEDGER_VMA_H
#define VKLEDGER_VMA_H

#ifndef AMD_VULKAN_MEMORY_ALLOCATOR_H
#error "Include vk_mem_alloc.h before vkledger_vma.h."
#endif

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iterator>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#include <process.h>
#include <share.h>
#include <sys/stat.h>
// As in <windows.h>, whose macros would clash with the program's names.
extern "C" __declspec(dllimport) unsigned long __stdcall GetEnvironmentVariableA(const char*, char*, unsigned long);
extern "C" __declspec(dllimport) int __stdcall SetEnvironmentVariableA(const char*, const char*);
#else
#include <unistd.h>
#endif

// A recorded call has a frame of its own, so that its return address is the program's call.
#ifdef _MSC_VER
#include <intrin.h>
#define VKLEDGER_ENTRY __declspec(noinline)
#define VKLEDGER_CALLER _ReturnAddress()
#else
#if defined(__clang__) || __GNUC__ < 8
#define VKLEDGER_ENTRY __attribute__((noinline))
#else
#define VKLEDGER_ENTRY __attribute__((noipa))
#endif
#define VKLEDGER_CALLER __builtin_return_address(0)
#endif

// On Windows the binary form needs <windows.h>, which is the program's to include.
#if defined(__has_include) && (defined(__linux__) || defined(_WINDOWS_)) && !defined(VKLEDGER_TEXT_ONLY)
#if __has_include("vkledger_vma_rows.h") && __has_include("vkledger/stacks.h")
#define VKLEDGER_HAS_ROWS
#endif
#endif

// VMA 3.0 does not define it.
struct VmaAllocationInfo2;

namespace vkledger {
namespace detail {

/// A JSON object that is being written.
class Json {
 public:
  Json& raw(const char* key, const std::string& value) {
    text_ += (text_.empty() ? "\"" : ",\"") + std::string(key) + "\":" + value;
    return *this;
  }
  Json& number(const char* key, uint64_t value) { return raw(key, whole(value)); }
  Json& nonZero(const char* key, uint64_t value) { return value ? number(key, value) : *this; }
  Json& flag(const char* key, uint64_t value) { return value ? raw(key, "true") : *this; }
  Json& object(const char* key, const Json& value) { return raw(key, value.done()); }
  // Written without a decimal point, which the program's locale could turn into a comma.
  Json& fraction(const char* key, float value) {
    return value > 0 && value <= 1 ? raw(key, whole(static_cast<uint64_t>(value * 1e6 + 0.5)) + "e-6") : *this;
  }
  Json& text(const char* key, const char* value) {
    if (!value) return *this;
    std::string quoted = "\"";
    for (; *value; ++value) {
      const unsigned char byte = static_cast<unsigned char>(*value);
      if (byte == '"' || byte == '\\') quoted += '\\';
      if (byte >= 0x20) quoted += *value;
      else quoted += std::string("\\u00") + "01"[byte / 16] + "0123456789abcdef"[byte % 16];
    }
    return raw(key, quoted + '"');
  }
  template <class Item>
  Json& list(const char* key, uint32_t count, Item item) {
    std::string items;
    for (uint32_t index = 0; index < count; ++index) items += (index ? "," : "") + item(index);
    return raw(key, '[' + items + ']');
  }
  std::string done() const { return '{' + text_ + '}'; }

  /// A trace's numbers end at 2^53 - 1.
  static std::string whole(uint64_t value) { return std::to_string(value >> 53 ? (uint64_t(1) << 53) - 1 : value); }

 private:
  std::string text_;
};

inline Json event(const char* type) { return Json().text("type", type); }

inline const char* codeOf(VkResult result) {
  switch (result) {
    case VK_ERROR_OUT_OF_DEVICE_MEMORY: return "OUT_OF_DEVICE_MEMORY";
    case VK_ERROR_OUT_OF_HOST_MEMORY: return "OUT_OF_HOST_MEMORY";
    case VK_ERROR_MEMORY_MAP_FAILED: return "MEMORY_MAP_FAILED";
    case VK_ERROR_TOO_MANY_OBJECTS: return "TOO_MANY_OBJECTS";
    case VK_ERROR_DEVICE_LOST: return "DEVICE_LOST";
    case VK_ERROR_FEATURE_NOT_PRESENT: return "FEATURE_NOT_PRESENT";
    case VK_ERROR_INITIALIZATION_FAILED: return "INITIALIZATION_FAILED";
    default: return "UNKNOWN";
  }
}

/// A chained VkBufferUsageFlags2CreateInfo takes the place of `usage`. Older Vulkan headers lack its names.
inline uint64_t usageOf(const VkBufferCreateInfo& info) {
  struct Link { int32_t type; const void* next; uint64_t usage; } link = {0, info.pNext, 0};
  while (const void* const next = link.next) {
    std::memcpy(&link, next, 2 * sizeof(void*));
    if (link.type != 1000470006) continue;
    std::memcpy(&link, next, sizeof link);
    return link.usage;
  }
  return info.usage;
}

/// VMA 3.4 added the field.
template <class Options>
auto minAlignmentOf(const Options& options, int) -> decltype(VkDeviceSize(options.minAlignment)) {
  return options.minAlignment;
}
template <class Options>
VkDeviceSize minAlignmentOf(const Options&, long) { return 0; }

inline Json describe(const VkBufferCreateInfo& info) {
  return Json().number("size", info.size).number("usage", usageOf(info)).nonZero("flags", info.flags);
}

inline Json describe(const VkImageCreateInfo& info) {
  const VkExtent3D& size = info.extent;
  return Json().number("format", info.format)
      .object("extent", Json().number("width", size.width).number("height", size.height).number("depth", size.depth))
      .number("usage", info.usage).number("imageType", info.imageType).number("mipLevels", info.mipLevels)
      .number("arrayLayers", info.arrayLayers).number("samples", info.samples).number("tiling", info.tiling)
      .nonZero("initialLayout", info.initialLayout).nonZero("flags", info.flags);
}

inline Json describe(const VmaPoolCreateInfo& info) {
  return Json().number("memoryTypeIndex", info.memoryTypeIndex).nonZero("blockSize", info.blockSize)
      .nonZero("minBlockCount", info.minBlockCount)
      .nonZero("maxBlockCount", info.maxBlockCount < UINT32_MAX ? info.maxBlockCount : 0)
      .text("algorithm", info.flags & VMA_POOL_CREATE_LINEAR_ALGORITHM_BIT ? "linear" : nullptr)
      .nonZero("minAllocationAlignment", info.minAllocationAlignment).fraction("priority", info.priority)
      .flag("ignoreBufferImageGranularity", info.flags & VMA_POOL_CREATE_IGNORE_BUFFER_IMAGE_GRANULARITY_BIT);
}

inline Json describe(const VmaAllocationCreateInfo& info) {
  static const char* const usages[] = {"unknown", "gpu-only", "cpu-only", "cpu-to-gpu", "gpu-to-cpu", "cpu-copy",
                                       "gpu-lazily-allocated", "auto", "auto-prefer-device", "auto-prefer-host"};
#define VKLEDGER_HAS(name) (info.flags & VMA_ALLOCATION_CREATE_##name##_BIT)
  return Json().text("usage", info.usage <= VMA_MEMORY_USAGE_AUTO_PREFER_HOST ? usages[info.usage] : nullptr)
      .text("hostAccess", VKLEDGER_HAS(HOST_ACCESS_RANDOM) ? "random"
                          : VKLEDGER_HAS(HOST_ACCESS_SEQUENTIAL_WRITE) ? "sequential-write" : nullptr)
      .text("strategy", VKLEDGER_HAS(STRATEGY_MIN_OFFSET) ? "min-offset" : VKLEDGER_HAS(STRATEGY_MIN_TIME) ? "min-time"
                        : VKLEDGER_HAS(STRATEGY_MIN_MEMORY) ? "min-memory" : nullptr)
      .flag("allowTransferInstead", VKLEDGER_HAS(HOST_ACCESS_ALLOW_TRANSFER_INSTEAD))
      .flag("dedicated", VKLEDGER_HAS(DEDICATED_MEMORY)).flag("neverAllocate", VKLEDGER_HAS(NEVER_ALLOCATE))
      .flag("withinBudget", VKLEDGER_HAS(WITHIN_BUDGET)).flag("mapped", VKLEDGER_HAS(MAPPED))
      .flag("upperAddress", VKLEDGER_HAS(UPPER_ADDRESS)).flag("dontBind", VKLEDGER_HAS(DONT_BIND))
      .flag("canAlias", VKLEDGER_HAS(CAN_ALIAS)).nonZero("requiredFlags", info.requiredFlags)
      .nonZero("preferredFlags", info.preferredFlags).nonZero("memoryTypeBits", info.memoryTypeBits)
      .fraction("priority", info.priority);
#undef VKLEDGER_HAS
}

inline Json header(VmaAllocator allocator, const VmaAllocatorCreateInfo& info) {
  const VkPhysicalDeviceProperties* gpu;
  const VkPhysicalDeviceMemoryProperties* memory;
  vmaGetPhysicalDeviceProperties(allocator, &gpu);
  vmaGetMemoryProperties(allocator, &memory);
  const auto heap = [&](uint32_t index) {
    return Json().number("size", memory->memoryHeaps[index].size).number("flags", memory->memoryHeaps[index].flags)
        .done();
  };
  const auto type = [&](uint32_t index) {
    const VkMemoryType& each = memory->memoryTypes[index];
    return Json().number("heapIndex", each.heapIndex).number("propertyFlags", each.propertyFlags).done();
  };
  Json device, settings;
  device.text("name", gpu->deviceName).number("deviceType", gpu->deviceType).number("apiVersion", gpu->apiVersion)
      .object("limits", Json().number("bufferImageGranularity", gpu->limits.bufferImageGranularity)
                            .number("nonCoherentAtomSize", gpu->limits.nonCoherentAtomSize)
                            .number("maxMemoryAllocationCount", gpu->limits.maxMemoryAllocationCount))
      .list("heaps", memory->memoryHeapCount, heap).list("types", memory->memoryTypeCount, type);
  settings.nonZero("preferredLargeHeapBlockSize", info.preferredLargeHeapBlockSize)
      .flag("amdDeviceCoherentMemory", info.flags & VMA_ALLOCATOR_CREATE_AMD_DEVICE_COHERENT_MEMORY_BIT);
  // VMA reports a heap that has a limit as being of that size, so the limit needs no field of its own.
  return event("trace").number("version", 1).text("origin", "vma").flag("expectEnd", true)
      .object("device", device).object("settings", settings);
}

/// Where the program made a call.
struct Site {
  const char* file;
  int line;
  void* returnAddress;
};

/// What a call that allocates asked for.
struct Request {
  const char* call;
  const char* kind;
  VkMemoryRequirements requirements;
  const VmaAllocationCreateInfo& options;
  VkDeviceSize minAlignment;
  const VkBufferCreateInfo* buffer;
  const VkImageCreateInfo* image;
  /// The id of `options.pool`.
  uint64_t pool;
};

inline Json describe(const char* type, const Request& request, VkDeviceSize size, const Site& site) {
  Json line = event(type);
  line.text("call", request.call).number("size", size)
      .number("alignment", request.requirements.alignment ? request.requirements.alignment : 1)
      .text("kind", request.kind)
      .nonZero("memoryTypeBits", request.requirements.memoryTypeBits)
      .object("options", describe(request.options).nonZero("pool", request.pool)
                             .nonZero("minAlignment", request.minAlignment));
  if (request.buffer) line.object("buffer", describe(*request.buffer));
  if (request.image) line.object("image", describe(*request.image));
  if (site.file) line.text("site", (std::string(site.file) + ':' + std::to_string(site.line)).c_str());
  return line;
}

/// Where an allocation went. `block` is an id.
struct Placement { VmaAllocation handle; uint64_t block; VkDeviceSize offset, size; };
struct Move { VmaAllocation source; Placement target; };

/// What can happen to an allocation, often enough to have a short form.
enum class Change { freed, bufferFreed, imageFreed, mapped, unmapped };

/// The trace's file. A failure to write ends the recording, never the program.
class Output {
 public:
  Output() = default;
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  virtual ~Output() = default;

  /// An existing file is never replaced: game.jsonl becomes game.1.jsonl, and so on.
  virtual bool open(const std::string& wanted) = 0;
  /// The header and the end, which have no time.
  virtual void addLine(const Json& line) = 0;
  /// With a site, the event gets its call stack.
  virtual void addEvent(Json line, const Site* site = nullptr) = 0;
  virtual void addAllocation(const Request& request, const Placement& place, const char* name, size_t pagesLeft,
                             const Site& site) = 0;
  /// The rest name allocations by their handles, and may be given ones that were made by calls that are not wrapped.
  virtual void addChange(Change change, VmaAllocation handle) = 0;
  virtual void addName(VmaAllocation handle, const char* name) = 0;
  virtual void beginPass(uint64_t context, const std::vector<Move>& moves) = 0;
  virtual void endPass(uint64_t context, const VmaDefragmentationPassMoveInfo& pass) = 0;
  /// What the block still holds was freed by calls that are not wrapped. If it may have leaked, both stay.
  virtual void freeBlock(uint64_t block, bool mayLeak) = 0;
  /// Hands what was added to the system, where it outlives a crash of the program.
  virtual void flush() = 0;
};

#ifdef _WIN32
// Visual Studio refuses fopen, strerror and getenv, and msvcrt's fopen has no mode that spares an existing file.
inline std::FILE* createFile(const std::string& path) {
  int file;
  errno = _sopen_s(&file, path.c_str(), _O_CREAT | _O_EXCL | _O_WRONLY | _O_BINARY | _O_NOINHERIT, _SH_DENYNO,
                   _S_IREAD | _S_IWRITE);
  return errno ? nullptr : _fdopen(file, "wb");
}
inline std::string lastError() {
  char text[128] = "";
  strerror_s(text, sizeof text, errno);
  return text;
}
// The system's own environment, since a DLL may have a C runtime, and so a copy, of its own.
inline std::string variable(const std::string& name) {
  std::string value(32768, 0);
  value.resize(GetEnvironmentVariableA(name.c_str(), &value[0], 32768));
  return value;
}
inline void setVariable(const char* name, const std::string& value) { SetEnvironmentVariableA(name, value.c_str()); }
inline std::string processId() { return std::to_string(_getpid()); }
#else
inline std::FILE* createFile(const std::string& path) { return std::fopen(path.c_str(), "wbx"); }
inline std::string lastError() { return std::strerror(errno); }
inline std::string variable(const std::string& name) {
  const char* const value = std::getenv(name.c_str());
  return value ? value : "";
}
inline void setVariable(const char* name, const std::string& value) { setenv(name, value.c_str(), 1); }
inline std::string processId() { return std::to_string(getpid()); }
#endif

/// The text form: a line of JSON for each event. It gives allocations their ids, and so must know all that are live.
class TextOutput : public Output {
 public:
  ~TextOutput() override { if (file_) std::fclose(file_); }

  bool open(const std::string& wanted) override {
    const size_t last = wanted.find_last_of("./\\");
    const size_t dot = last != std::string::npos && wanted[last] == '.' ? last : wanted.size();
    path_ = wanted;
    for (unsigned number = 1; (file_ = createFile(path_)) == nullptr; ++number) {
      if (errno != EEXIST) return fail();
      path_ = wanted.substr(0, dot) + '.' + std::to_string(number) + wanted.substr(dot);
    }
    if (path_ != wanted) {
      std::fprintf(stderr, "vkledger: %s exists, so this trace is %s\n", wanted.c_str(), path_.c_str());
    }
    return true;
  }
  void addLine(const Json& line) override { lines_ += line.done() + '\n'; }
  void addEvent(Json line, const Site* = nullptr) override {
    const auto time = std::chrono::duration_cast<std::chrono::microseconds>(std::chrono::steady_clock::now() - start_);
    addLine(line.number("time", static_cast<uint64_t>(time.count())));
  }
  void addAllocation(const Request& request, const Placement& place, const char* name, size_t pagesLeft,
                     const Site& site) override {
    Json line = describe("allocated", request, place.size, site).text("name", name).nonZero("pagesLeft", pagesLeft);
    const uint64_t id = admit(place, line);
    addEvent(line.number("allocation", id));
  }
  void addChange(Change change, VmaAllocation handle) override {
    const auto found = live_.find(handle);
    if (found == live_.end()) return;
    const int maps = change == Change::mapped ? 1 : change == Change::unmapped ? -1 : 0;
    if (found->second.mapCount + maps < 0) return;
    found->second.mapCount += maps;
    addEvent(event(maps > 0 ? "mapped" : maps < 0 ? "unmapped" : "freed").number("allocation", found->second.id)
                 .text("resource", change == Change::bufferFreed ? "buffer"
                                   : change == Change::imageFreed ? "image" : nullptr));
    if (!maps) forget(handle);
  }
  void addName(VmaAllocation handle, const char* name) override {
    if (live_.count(handle)) addEvent(event("named").number("allocation", live_[handle].id).text("name", name));
  }
  void beginPass(uint64_t context, const std::vector<Move>& moves) override {
    uint64_t planned = 0;
    for (const Move& move : moves) {
      if (!live_.count(move.source)) continue;
      Json line = event("move-planned").number("context", context).number("allocation", live_[move.source].id);
      const uint64_t target = admit(move.target, line);
      addEvent(line.number("target", target));
      ++planned;
    }
    addEvent(event("pass-began").number("context", context).number("moves", planned));
  }
  void endPass(uint64_t context, const VmaDefragmentationPassMoveInfo& pass) override {
    uint64_t ended = 0;
    for (uint32_t index = 0; index < pass.moveCount; ++index) {
      const VmaDefragmentationMove& move = pass.pMoves[index];
      if (!live_.count(move.srcAllocation) || !live_.count(move.dstTmpAllocation)) continue;
      const bool copy = move.operation == VMA_DEFRAGMENTATION_MOVE_OPERATION_COPY;
      const bool destroy = move.operation == VMA_DEFRAGMENTATION_MOVE_OPERATION_DESTROY;
      Live& source = live_[move.srcAllocation];
      Live& target = live_[move.dstTmpAllocation];
      addEvent(event("move-ended").number("context", context).number("allocation", source.id)
                   .number("target", target.id).text("operation", copy ? "copy" : destroy ? "destroy" : "ignore"));
      if (copy) {
        std::swap(blocks_[source.block][source.offset], blocks_[target.block][target.offset]);
        std::swap(source.block, target.block);
        std::swap(source.offset, target.offset);
      }
      forget(move.dstTmpAllocation);
      if (destroy) forget(move.srcAllocation);
      ++ended;
    }
    if (ended) addEvent(event("pass-ended").number("context", context));
  }
  void freeBlock(uint64_t block, bool mayLeak) override {
    const Ranges& ranges = blocks_[block];
    if (mayLeak && !ranges.empty()) return;
    while (!ranges.empty()) addChange(Change::freed, ranges.begin()->second);
    blocks_.erase(block);
    addEvent(event("block-freed").number("block", block));
  }
  void flush() override {
    if (file_ && (std::fwrite(lines_.data(), 1, lines_.size(), file_) != lines_.size() || std::fflush(file_))) fail();
    lines_.clear();
  }

 private:
  /// By offset.
  using Ranges = std::map<VkDeviceSize, VmaAllocation>;
  struct Live { uint64_t id, block; VkDeviceSize offset, size; int mapCount; };

  /// Gives an allocation its id, and adds its place to `line`. What was in the way was freed by a call that is not
  /// wrapped.
  uint64_t admit(const Placement& place, Json& line) {
    addChange(Change::freed, place.handle);
    Ranges& ranges = blocks_[place.block];
    const auto above = ranges.lower_bound(place.offset + place.size);
    uint64_t after = 0;
    while (!after && above != ranges.begin()) {
      const VmaAllocation below = std::prev(above)->second;
      if (live_[below].offset + live_[below].size <= place.offset) after = live_[below].id;
      else addChange(Change::freed, below);
    }
    ranges[place.offset] = place.handle;
    live_[place.handle] = {++allocationCount_, place.block, place.offset, place.size, 0};
    line.number("block", place.block).number("offset", place.offset).number("after", after);
    return allocationCount_;
  }
  void forget(VmaAllocation handle) {
    blocks_[live_[handle].block].erase(live_[handle].offset);
    live_.erase(handle);
  }
  bool fail() {
    std::fprintf(stderr, "vkledger: cannot write %s (%s); the program goes on unrecorded\n", path_.c_str(),
                 lastError().c_str());
    if (file_) std::fclose(file_);
    file_ = nullptr;
    return false;
  }
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::FILE* file_ = nullptr;
  std::string path_, lines_;
  std::unordered_map<uint64_t, Ranges> blocks_;
  std::unordered_map<VmaAllocation, Live> live_;
  uint64_t allocationCount_ = 0;
};

}  // namespace detail
}  // namespace vkledger

#ifdef VKLEDGER_HAS_ROWS
#include "vkledger_vma_rows.h"
#endif

namespace vkledger {
namespace detail {

inline std::unique_ptr<Output> outputFor(const std::string& path) {
  if (path.size() >= 4 && path.compare(path.size() - 4, 4, ".vkl") == 0) {
#ifdef VKLEDGER_HAS_ROWS
    return std::unique_ptr<Output>(new RowOutput());
#else
    std::fprintf(stderr, "vkledger: %s is text, with no stacks. The binary form needs vkledger's whole include folder, "
                         "and either Linux or <windows.h> before vkledger_vma.h\n", path.c_str());
#endif
  }
  return std::unique_ptr<Output>(new TextOutput());
}

#if defined(VK_NO_PROTOTYPES) || (defined(VMA_STATIC_VULKAN_FUNCTIONS) && !VMA_STATIC_VULKAN_FUNCTIONS)
#define VKLEDGER_LINKED(name) nullptr
#else
#define VKLEDGER_LINKED(name) &::name
#endif

/// Asks the driver for requirements, which VMA keeps to itself. It finds the functions where VMA does.
class Driver {
 public:
  explicit Driver(const VmaAllocatorCreateInfo& info) : device_(info.device), vk_() {
    if (info.pVulkanFunctions) vk_ = *info.pVulkanFunctions;
#define VKLEDGER_FIND(name)                                                           \
  if (!vk_.name && vk_.vkGetDeviceProcAddr)                                           \
    vk_.name = reinterpret_cast<PFN_##name>(vk_.vkGetDeviceProcAddr(device_, #name)); \
  if (!vk_.name) vk_.name = VKLEDGER_LINKED(name)
    VKLEDGER_FIND(vkCreateBuffer);
    VKLEDGER_FIND(vkDestroyBuffer);
    VKLEDGER_FIND(vkGetBufferMemoryRequirements);
    VKLEDGER_FIND(vkCreateImage);
    VKLEDGER_FIND(vkDestroyImage);
    VKLEDGER_FIND(vkGetImageMemoryRequirements);
#undef VKLEDGER_FIND
#undef VKLEDGER_LINKED
  }
  /// Of `buffer`; or, where VMA failed and left none, of one that is made from `info` for a moment.
  VkMemoryRequirements ofBuffer(VkBuffer buffer, const VkBufferCreateInfo* info) const {
    return ask(buffer, info && info->size ? info : nullptr, vk_.vkCreateBuffer, vk_.vkGetBufferMemoryRequirements,
               vk_.vkDestroyBuffer);
  }
  VkMemoryRequirements ofImage(VkImage image, const VkImageCreateInfo* info) const {
    const bool sized = info && info->extent.width && info->extent.height && info->extent.depth && info->mipLevels &&
        info->arrayLayers;
    return ask(image, sized ? info : nullptr, vk_.vkCreateImage, vk_.vkGetImageMemoryRequirements, vk_.vkDestroyImage);
  }

 private:
  template <class Handle, class Info, class Create, class Query, class Destroy>
  VkMemoryRequirements ask(Handle handle, const Info* info, Create create, Query query, Destroy destroy) const {
    VkMemoryRequirements requirements = {0, 1, 0};
    if (!create || !query || !destroy) return requirements;
    const bool made = !handle && info && create(device_, info, nullptr, &handle) == VK_SUCCESS;
    if (handle) query(device_, handle, &requirements);
    if (made) destroy(device_, handle, nullptr);
    return requirements;
  }
  VkDevice device_;
  VmaVulkanFunctions vk_;
};

template <class Info = VmaAllocationInfo2>
auto isDedicated(VmaAllocator allocator, VmaAllocation allocation, bool, int) -> decltype(Info().dedicatedMemory != 0) {
  Info info;
  vmaGetAllocationInfo2(allocator, allocation, &info);
  return info.dedicatedMemory != 0;
}
/// VMA 3.0 does not tell.
inline bool isDedicated(VmaAllocator, VmaAllocation, bool likely, ...) { return likely; }

/// Follows one allocator's blocks, pools and defragmentations. Only `noteMemory` runs without the lock.
///
/// A program's libraries may each have their own copy of this code, their own heap and their own C++ library. So all
/// that they call is virtual and takes plain data, and runs in the module that made the allocator.
class Recorder {
 public:
  Recorder(const VmaAllocatorCreateInfo& info, std::unique_ptr<Output> output)
      : driver_(info), output_(std::move(output)), callbacks_() {
    if (info.pDeviceMemoryCallbacks) callbacks_ = *info.pDeviceMemoryCallbacks;
  }
  virtual ~Recorder() = default;

  /// No variable is seen by all modules, so an allocator carries its own recorder: in its copy of the device's memory
  /// properties, in the last of the heaps, which no device has.
  static Recorder* of(VmaAllocator allocator) {
    if (!allocator) return nullptr;
    const VkMemoryHeap* const slot = slotOf(allocator);
    return slot && slot->flags == slotTag ? reinterpret_cast<Recorder*>(static_cast<uintptr_t>(slot->size)) : nullptr;
  }

  void attach(VmaAllocator allocator, const VmaAllocatorCreateInfo& info) {
    allocator_ = allocator;
    output_->addLine(header(allocator, info));
    output_->flush();
    if (VkMemoryHeap* const slot = slotOf(allocator)) *slot = {reinterpret_cast<uintptr_t>(this), slotTag};
    else std::fputs("vkledger: a device with 16 heaps cannot be recorded\n", stderr);
  }

  template <bool freed>
  static void VKAPI_PTR noteMemory(VmaAllocator allocator, uint32_t type, VkDeviceMemory memory, VkDeviceSize size,
                                   void* self) {
    Recorder& recorder = *static_cast<Recorder*>(self);
    {
      // VMA holds locks of its own here, so waiting for `mutex_` could deadlock with a call that is not wrapped.
      std::lock_guard<std::mutex> lock(recorder.noticeMutex_);
      recorder.notices_.push_back({freed, type, memory, size});
      recorder.hasNotices_ = true;
    }
    const auto chained = freed ? recorder.callbacks_.pfnFree : recorder.callbacks_.pfnAllocate;
    if (chained) chained(allocator, type, memory, size, recorder.callbacks_.pUserData);
  }

  /// The program's memory callbacks may make calls within a call, whose new blocks must wait for its result.
  virtual void beginCall(const Site& site) {
    mutex_.lock();
    sites_.push_back(site);
    if (sites_.size() == 1) settle();
  }
  virtual void endCall() {
    sites_.pop_back();
    const bool isDestroyed = !allocator_ && sites_.empty();
    if (allocator_ && sites_.empty()) settle();
    output_->flush();
    mutex_.unlock();
    if (isDestroyed) delete this;
  }

  virtual VkMemoryRequirements needsOfBuffer(VkBuffer buffer, const VkBufferCreateInfo* info) const {
    return driver_.ofBuffer(buffer, info);
  }
  virtual VkMemoryRequirements needsOfImage(VkImage image, const VkImageCreateInfo* info) const {
    return driver_.ofImage(image, info);
  }

  virtual void allocated(Request request, VkResult result, const VmaAllocation* made, size_t count) {
    const Site site = sites_.back();
    const VmaPool pool = request.options.pool;
    const VkDeviceSize minAlignment = minAlignmentOf(request.options, 0);
    if (minAlignment > request.minAlignment) request.minAlignment = minAlignment;
    request.pool = poolId(pool);
    if (result != VK_SUCCESS) {
      settle(pool);
      const VkDeviceSize size = request.requirements.size;
      return writeWithStack(describe("allocation-failed", request, size, site).text("code", codeOf(result)));
    }
    infos_.resize(count);
    for (size_t index = 0; index < count; ++index) vmaGetAllocationInfo(allocator_, made[index], &infos_[index]);
    if (hasNotices_) {
      std::unordered_map<VkDeviceMemory, size_t> owners;
      for (size_t index = 0; index < count; ++index) owners[infos_[index].deviceMemory] = index;
      takeNotices(pool, [&](const Notice& notice) {
        const auto owner = owners.find(notice.memory);
        if (owner == owners.end()) return false;
        return isDedicated(allocator_, made[owner->second], !pool && notice.size == infos_[owner->second].size, 0);
      });
    }
    const bool isPages = !std::strcmp(request.call, "allocateMemoryPages");
    for (size_t index = 0; index < count; ++index) {
      const VmaAllocationInfo& info = infos_[index];
      output_->addAllocation(request, placementOf(made[index], info), info.pName, isPages ? count - index : 0, site);
    }
  }

  virtual void changed(VmaAllocation allocation, Change change) {
    if (allocation) output_->addChange(change, allocation);
  }
  virtual void named(VmaAllocation allocation, const char* name) { output_->addName(allocation, name); }
  virtual void marked(const char* label) { if (allocator_) write(event("marked").text("label", label)); }
  virtual void frameBegan(uint32_t frame) { write(event("frame-began").number("frame", frame)); }

  virtual void failed(const char* call, VkResult result) {
    writeFailure(call, codeOf(result), std::string(call) + " failed with " + codeOf(result));
  }

  virtual void poolCreated(VmaPool pool, const VmaPoolCreateInfo& info) {
    pools_[pool] = {++poolCount_, info.memoryTypeIndex};
    write(event("pool-created").number("pool", poolCount_).object("description", describe(info)));
    settle(pool);
  }

  virtual void poolFailed(const VmaPoolCreateInfo& info, VkResult result) {
    writeWithStack(event("pool-failed").object("description", describe(info)).text("code", codeOf(result)));
  }

  virtual void poolNamed(VmaPool pool, const char* name) {
    if (poolId(pool)) write(event("pool-named").number("pool", poolId(pool)).text("name", name));
  }

  /// Runs first, since VMA asserts if the pool is not empty. Such a pool stays in the trace, to show what it leaked.
  virtual bool checkIsEmpty(VmaPool pool) {
    VmaStatistics left = {};
    if (pool) vmaGetPoolStatistics(allocator_, pool, &left);
    if (!left.allocationCount) return true;
    writeFailure("destroyPool", "INVALID_STATE", "destroyPool was called while allocations were live in the pool: " +
                                                     std::to_string(left.allocationCount));
    output_->flush();
    return false;
  }

  virtual void poolDestroyed(VmaPool pool, bool wasEmpty) {
    settle(nullptr, !wasEmpty);
    if (wasEmpty && poolId(pool)) write(event("pool-destroyed").number("pool", poolId(pool)));
    pools_.erase(pool);
  }

  virtual void defragmentationBegan(VmaDefragmentationContext context, const VmaDefragmentationInfo& info) {
    if (info.pool && !poolId(info.pool)) return;
    const uint32_t algorithm = info.flags & VMA_DEFRAGMENTATION_FLAG_ALGORITHM_MASK;
    Json description;
    description.text("algorithm", algorithm == VMA_DEFRAGMENTATION_FLAG_ALGORITHM_FAST_BIT ? "fast"
                                  : algorithm == VMA_DEFRAGMENTATION_FLAG_ALGORITHM_FULL_BIT ? "full"
                                  : algorithm == VMA_DEFRAGMENTATION_FLAG_ALGORITHM_EXTENSIVE_BIT
                                      ? "extensive" : "balanced")
        .nonZero("pool", poolId(info.pool)).nonZero("maxBytesPerPass", info.maxBytesPerPass)
        .nonZero("maxAllocationsPerPass", info.maxAllocationsPerPass);
    contexts_[context] = ++contextCount_;
    write(event("defragmentation-began").number("context", contextCount_).object("description", description));
  }

  virtual void passBegan(VmaDefragmentationContext context, const VmaDefragmentationMove* moves, uint32_t count) {
    if (!contexts_.count(context)) return;
    std::vector<Move> planned;
    for (uint32_t index = 0; index < count; ++index) {
      VmaAllocationInfo info;
      vmaGetAllocationInfo(allocator_, moves[index].dstTmpAllocation, &info);
      planned.push_back({moves[index].srcAllocation, placementOf(moves[index].dstTmpAllocation, info)});
    }
    output_->beginPass(contexts_[context], planned);
  }

  /// Runs before VMA ends the pass, which takes the list of moves with it.
  virtual void passEnding(VmaDefragmentationContext context, const VmaDefragmentationPassMoveInfo& pass) {
    if (contexts_.count(context)) output_->endPass(contexts_[context], pass);
  }

  virtual void defragmentationEnded(VmaDefragmentationContext context, const VmaDefragmentationStats& done) {
    if (!contexts_.count(context)) return;
    write(event("defragmentation-ended").number("context", contexts_[context])
              .number("bytesMoved", done.bytesMoved).number("bytesFreed", done.bytesFreed)
              .number("allocationsMoved", done.allocationsMoved)
              .number("deviceMemoryBlocksFreed", done.deviceMemoryBlocksFreed));
    contexts_.erase(context);
  }

  /// Runs first, since VMA asserts on a leak, which is just when the trace is wanted. VMA will free its default pools.
  virtual void destroying() {
    VmaTotalStatistics left;
    vmaCalculateStatistics(allocator_, &left);
    for (const uint64_t block : defaultBlocks_) output_->freeBlock(block, left.total.statistics.allocationCount > 0);
    write(event("destroyed"));
    output_->addLine(event("end"));
    output_->flush();
    allocator_ = nullptr;
  }

 private:
  struct Notice { bool freed; uint32_t type; VkDeviceMemory memory; VkDeviceSize size; };
  struct Pool { uint64_t id; uint32_t type; };

  /// A change to the virtual functions needs a new one, since modules may be built with different copies of this file.
  enum : uint32_t { slotTag = 0x564B4C01 };

  static VkMemoryHeap* slotOf(VmaAllocator allocator) {
    const VkPhysicalDeviceMemoryProperties* memory;
    vmaGetMemoryProperties(allocator, &memory);
    const uint32_t last = VK_MAX_MEMORY_HEAPS - 1;
    return memory->memoryHeapCount <= last ? const_cast<VkMemoryHeap*>(&memory->memoryHeaps[last]) : nullptr;
  }

  void write(Json line) { output_->addEvent(std::move(line)); }
  void writeWithStack(Json line) { output_->addEvent(std::move(line), &sites_.back()); }
  void writeFailure(const char* call, const char* code, const std::string& message) {
    writeWithStack(event("call-failed").text("call", call).text("code", code).text("message", message.c_str()));
  }

  Placement placementOf(VmaAllocation allocation, const VmaAllocationInfo& info) {
    return {allocation, blocks_[info.deviceMemory], info.offset, info.size};
  }

  uint64_t poolId(VmaPool pool) const {
    const auto found = pool ? pools_.find(pool) : pools_.end();
    return found == pools_.end() ? 0 : found->second.id;
  }

  /// Writes the blocks that VMA has made and freed since the last time.
  void settle(VmaPool pool = nullptr, bool mayLeak = false) {
    if (hasNotices_) takeNotices(pool, [](const Notice&) { return false; });
    for (const uint64_t block : freedBlocks_) output_->freeBlock(block, mayLeak);
    freedBlocks_.clear();
  }

  template <class IsDedicated>
  void takeNotices(VmaPool pool, IsDedicated dedicated) {
    std::vector<Notice> notices;
    {
      std::lock_guard<std::mutex> lock(noticeMutex_);
      notices.swap(notices_);
      hasNotices_ = false;
    }
    for (const Notice& notice : notices) {
      uint64_t& block = blocks_[notice.memory];
      if (block) freedBlocks_.push_back(block);
      defaultBlocks_.erase(block);
      if (notice.freed) {
        blocks_.erase(notice.memory);
        continue;
      }
      block = ++blockCount_;
      const uint64_t owner = poolId(pool) && pools_[pool].type == notice.type ? poolId(pool) : 0;
      const bool isAlone = dedicated(notice);
      if (!owner && !isAlone) defaultBlocks_.insert(block);
      write(event("block-allocated").number("block", block).number("memoryType", notice.type)
                .number("size", notice.size).nonZero("pool", owner).flag("dedicated", isAlone));
    }
  }

  std::recursive_mutex mutex_;
  const Driver driver_;
  const std::unique_ptr<Output> output_;
  VmaDeviceMemoryCallbacks callbacks_;
  VmaAllocator allocator_ = nullptr;
  std::vector<Site> sites_;
  std::mutex noticeMutex_;
  std::vector<Notice> notices_;
  std::atomic<bool> hasNotices_{false};
  std::vector<VmaAllocationInfo> infos_;
  std::unordered_map<VkDeviceMemory, uint64_t> blocks_;
  std::set<uint64_t> defaultBlocks_;
  std::vector<uint64_t> freedBlocks_;
  std::unordered_map<VmaPool, Pool> pools_;
  std::unordered_map<VmaDefragmentationContext, uint64_t> contexts_;
  uint64_t blockCount_ = 0, poolCount_ = 0, contextCount_ = 0;
};

/// A forked child has another process id, and still this.
inline std::atomic<bool>& calledRecordTo() {
  static std::atomic<bool> called{false};
  return called;
}

/// What `recordTo` was given, else VKLEDGER_TRACE. It is kept in the environment, which is all that modules share,
/// after the process's id, so that the programs which this one starts do not take it.
inline std::string tracePath() {
  const std::string chosen = variable("VKLEDGER_RECORD_TO");
  const size_t colon = chosen.find(':');
  const bool isOurs = colon != std::string::npos && (calledRecordTo() || chosen.substr(0, colon) == processId());
  return isOurs ? chosen.substr(colon + 1) : variable("VKLEDGER_TRACE");
}

/// One wrapped call. It holds the allocator's lock throughout, so the trace has the order in which VMA did things.
class Call {
 public:
  Call(VmaAllocator allocator, const Site& site) : recorder_(Recorder::of(allocator)) {
    if (recorder_) recorder_->beginCall(site);
  }
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() { if (recorder_) recorder_->endCall(); }
  explicit operator bool() const { return recorder_ != nullptr; }
  Recorder* operator->() const { return recorder_; }

 private:
  Recorder* const recorder_;
};

}  // namespace detail

/// Allocators that are made from now on record to `path`, in place of VKLEDGER_TRACE. An empty path turns that off.
inline void recordTo(const std::string& path) {
  detail::setVariable("VKLEDGER_RECORD_TO", detail::processId() + ':' + path);
  detail::calledRecordTo() = true;
}

/// Puts a label such as "level loaded" on the trace's timeline.
inline void mark(VmaAllocator allocator, const char* label) {
  const detail::Call call(allocator, {nullptr, 0, nullptr});
  if (call && label) call->marked(label);
}

#define VKLEDGER_BEGIN_CALL const detail::Call call(allocator, {file_, line_, VKLEDGER_CALLER})

/// VMA's functions, recorded, under their names without `vma`. The macros below call them with the caller's place.
class Vma {
 public:
  explicit Vma(const char* file = nullptr, int line = 0) : file_(file), line_(line) {}

  VkResult createAllocator(const VmaAllocatorCreateInfo* info, VmaAllocator* allocator) const {
    const std::string path = detail::tracePath();
    if (path.empty()) return vmaCreateAllocator(info, allocator);
    std::unique_ptr<detail::Output> output = detail::outputFor(path);
    if (!output->open(path)) return vmaCreateAllocator(info, allocator);
    std::unique_ptr<detail::Recorder> recorder(new detail::Recorder(*info, std::move(output)));
    const VmaDeviceMemoryCallbacks callbacks = {detail::Recorder::noteMemory<false>, detail::Recorder::noteMemory<true>,
                                                recorder.get()};
    VmaAllocatorCreateInfo watched = *info;
    watched.pDeviceMemoryCallbacks = &callbacks;
    const VkResult result = vmaCreateAllocator(&watched, allocator);
    if (result == VK_SUCCESS) recorder.release()->attach(*allocator, *info);
    return result;
  }
  void destroyAllocator(VmaAllocator allocator) const {
    VKLEDGER_BEGIN_CALL;
    if (call) call->destroying();
    vmaDestroyAllocator(allocator);
  }
  void setCurrentFrameIndex(VmaAllocator allocator, uint32_t frame) const {
    VKLEDGER_BEGIN_CALL;
    vmaSetCurrentFrameIndex(allocator, frame);
    if (call) call->frameBegan(frame);
  }

  VKLEDGER_ENTRY
  VkResult allocateMemory(VmaAllocator allocator, const VkMemoryRequirements* needs,
                          const VmaAllocationCreateInfo* options, VmaAllocation* made, VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaAllocateMemory(allocator, needs, options, made, info);
    if (call) call->allocated({"allocateMemory", "unknown", *needs, *options, 0, nullptr, nullptr, 0}, result, made, 1);
    return result;
  }
  VKLEDGER_ENTRY
  VkResult allocateMemoryPages(VmaAllocator allocator, const VkMemoryRequirements* needs,
                               const VmaAllocationCreateInfo* options, size_t count, VmaAllocation* made,
                               VmaAllocationInfo* infos) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaAllocateMemoryPages(allocator, needs, options, count, made, infos);
    if (call && count) {
      call->allocated({"allocateMemoryPages", "unknown", *needs, *options, 0, nullptr, nullptr, 0}, result, made,
                      count);
    }
    return result;
  }
  VKLEDGER_ENTRY
  VkResult allocateMemoryForBuffer(VmaAllocator allocator, VkBuffer buffer, const VmaAllocationCreateInfo* options,
                                   VmaAllocation* made, VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaAllocateMemoryForBuffer(allocator, buffer, options, made, info);
    if (!call) return result;
    const VkMemoryRequirements needs = call->needsOfBuffer(buffer, nullptr);
    call->allocated({"allocateMemoryForBuffer", "buffer", needs, *options, 0, nullptr, nullptr, 0}, result, made, 1);
    return result;
  }
  VKLEDGER_ENTRY
  VkResult allocateMemoryForImage(VmaAllocator allocator, VkImage image, const VmaAllocationCreateInfo* options,
                                  VmaAllocation* made, VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaAllocateMemoryForImage(allocator, image, options, made, info);
    if (!call) return result;
    const VkMemoryRequirements needs = call->needsOfImage(image, nullptr);
    call->allocated({"allocateMemoryForImage", "unknown", needs, *options, 0, nullptr, nullptr, 0}, result, made, 1);
    return result;
  }
  VKLEDGER_ENTRY
  VkResult createBuffer(VmaAllocator allocator, const VkBufferCreateInfo* description,
                        const VmaAllocationCreateInfo* options, VkBuffer* buffer, VmaAllocation* made,
                        VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    return bufferMade(call, vmaCreateBuffer(allocator, description, options, buffer, made, info), description, options,
                      0, buffer, made);
  }
  VKLEDGER_ENTRY
  VkResult createBufferWithAlignment(VmaAllocator allocator, const VkBufferCreateInfo* description,
                                     const VmaAllocationCreateInfo* options, VkDeviceSize alignment, VkBuffer* buffer,
                                     VmaAllocation* made, VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaCreateBufferWithAlignment(allocator, description, options, alignment, buffer, made,
                                                         info);
    return bufferMade(call, result, description, options, alignment, buffer, made);
  }
  VKLEDGER_ENTRY
  VkResult createImage(VmaAllocator allocator, const VkImageCreateInfo* description,
                       const VmaAllocationCreateInfo* options, VkImage* image, VmaAllocation* made,
                       VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    return imageMade(call, vmaCreateImage(allocator, description, options, image, made, info), description, options,
                     image, made);
  }

// VMA 3.4 added these, and the macro.
#ifdef VMA_VERSION
  VKLEDGER_ENTRY
  VkResult allocateDedicatedMemory(VmaAllocator allocator, const VkMemoryRequirements* needs,
                                   const VmaAllocationCreateInfo* options, void* next, VmaAllocation* made,
                                   VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaAllocateDedicatedMemory(allocator, needs, options, next, made, info);
    const VmaAllocationCreateInfo asked = dedicated(*options);
    if (call) call->allocated({"allocateMemory", "unknown", *needs, asked, 0, nullptr, nullptr, 0}, result, made, 1);
    return result;
  }
  VKLEDGER_ENTRY
  VkResult createDedicatedBuffer(VmaAllocator allocator, const VkBufferCreateInfo* description,
                                 const VmaAllocationCreateInfo* options, void* next, VkBuffer* buffer,
                                 VmaAllocation* made, VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaCreateDedicatedBuffer(allocator, description, options, next, buffer, made, info);
    const VmaAllocationCreateInfo asked = dedicated(*options);
    return bufferMade(call, result, description, &asked, 0, buffer, made);
  }
  VKLEDGER_ENTRY
  VkResult createDedicatedImage(VmaAllocator allocator, const VkImageCreateInfo* description,
                                const VmaAllocationCreateInfo* options, void* next, VkImage* image, VmaAllocation* made,
                                VmaAllocationInfo* info) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaCreateDedicatedImage(allocator, description, options, next, image, made, info);
    const VmaAllocationCreateInfo asked = dedicated(*options);
    return imageMade(call, result, description, &asked, image, made);
  }
#endif

  void freeMemory(VmaAllocator allocator, VmaAllocation allocation) const {
    VKLEDGER_BEGIN_CALL;
    vmaFreeMemory(allocator, allocation);
    if (call) call->changed(allocation, detail::Change::freed);
  }
  void freeMemoryPages(VmaAllocator allocator, size_t count, const VmaAllocation* allocations) const {
    VKLEDGER_BEGIN_CALL;
    vmaFreeMemoryPages(allocator, count, allocations);
    for (size_t index = 0; call && index < count; ++index) call->changed(allocations[index], detail::Change::freed);
  }
  void destroyBuffer(VmaAllocator allocator, VkBuffer buffer, VmaAllocation allocation) const {
    VKLEDGER_BEGIN_CALL;
    vmaDestroyBuffer(allocator, buffer, allocation);
    if (call) call->changed(allocation, buffer ? detail::Change::bufferFreed : detail::Change::freed);
  }
  void destroyImage(VmaAllocator allocator, VkImage image, VmaAllocation allocation) const {
    VKLEDGER_BEGIN_CALL;
    vmaDestroyImage(allocator, image, allocation);
    if (call) call->changed(allocation, image ? detail::Change::imageFreed : detail::Change::freed);
  }

  void setAllocationName(VmaAllocator allocator, VmaAllocation allocation, const char* name) const {
    VKLEDGER_BEGIN_CALL;
    // First, since `name` may be the old name, which VMA frees.
    if (call) call->named(allocation, name);
    vmaSetAllocationName(allocator, allocation, name);
  }
  VKLEDGER_ENTRY
  VkResult mapMemory(VmaAllocator allocator, VmaAllocation allocation, void** data) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaMapMemory(allocator, allocation, data);
    if (call && result == VK_SUCCESS) call->changed(allocation, detail::Change::mapped);
    else if (call) call->failed("mapMemory", result);
    return result;
  }
  void unmapMemory(VmaAllocator allocator, VmaAllocation allocation) const {
    VKLEDGER_BEGIN_CALL;
    vmaUnmapMemory(allocator, allocation);
    if (call) call->changed(allocation, detail::Change::unmapped);
  }

  VKLEDGER_ENTRY
  VkResult createPool(VmaAllocator allocator, const VmaPoolCreateInfo* info, VmaPool* pool) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaCreatePool(allocator, info, pool);
    if (call && result == VK_SUCCESS) call->poolCreated(*pool, *info);
    else if (call) call->poolFailed(*info, result);
    return result;
  }
  VKLEDGER_ENTRY
  void destroyPool(VmaAllocator allocator, VmaPool pool) const {
    VKLEDGER_BEGIN_CALL;
    const bool isEmpty = call && call->checkIsEmpty(pool);
    vmaDestroyPool(allocator, pool);
    if (call) call->poolDestroyed(pool, isEmpty);
  }
  void setPoolName(VmaAllocator allocator, VmaPool pool, const char* name) const {
    VKLEDGER_BEGIN_CALL;
    if (call) call->poolNamed(pool, name);
    vmaSetPoolName(allocator, pool, name);
  }

  VKLEDGER_ENTRY
  VkResult beginDefragmentation(VmaAllocator allocator, const VmaDefragmentationInfo* info,
                                VmaDefragmentationContext* context) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaBeginDefragmentation(allocator, info, context);
    if (call && result == VK_SUCCESS) call->defragmentationBegan(*context, *info);
    else if (call) call->failed("beginDefragmentation", result);
    return result;
  }
  VkResult beginDefragmentationPass(VmaAllocator allocator, VmaDefragmentationContext context,
                                    VmaDefragmentationPassMoveInfo* pass) const {
    VKLEDGER_BEGIN_CALL;
    const VkResult result = vmaBeginDefragmentationPass(allocator, context, pass);
    if (call) call->passBegan(context, pass->pMoves, result == VK_INCOMPLETE ? pass->moveCount : 0);
    return result;
  }
  VkResult endDefragmentationPass(VmaAllocator allocator, VmaDefragmentationContext context,
                                  VmaDefragmentationPassMoveInfo* pass) const {
    VKLEDGER_BEGIN_CALL;
    if (call) call->passEnding(context, *pass);
    return vmaEndDefragmentationPass(allocator, context, pass);
  }
  void endDefragmentation(VmaAllocator allocator, VmaDefragmentationContext context,
                          VmaDefragmentationStats* statistics) const {
    VKLEDGER_BEGIN_CALL;
    VmaDefragmentationStats done = {};
    vmaEndDefragmentation(allocator, context, &done);
    if (statistics) *statistics = done;
    if (call) call->defragmentationEnded(context, done);
  }

 private:
  static VkResult bufferMade(const detail::Call& call, VkResult result, const VkBufferCreateInfo* description,
                             const VmaAllocationCreateInfo* options, VkDeviceSize alignment, const VkBuffer* buffer,
                             const VmaAllocation* made) {
    if (!call) return result;
    const VkMemoryRequirements needs = call->needsOfBuffer(result == VK_SUCCESS ? *buffer : VK_NULL_HANDLE,
                                                             description);
    call->allocated({"createBuffer", "buffer", needs, *options, alignment, description, nullptr, 0}, result, made, 1);
    return result;
  }
  static VkResult imageMade(const detail::Call& call, VkResult result, const VkImageCreateInfo* description,
                            const VmaAllocationCreateInfo* options, const VkImage* image, const VmaAllocation* made) {
    if (!call) return result;
    const VkMemoryRequirements needs = call->needsOfImage(result == VK_SUCCESS ? *image : VK_NULL_HANDLE, description);
    const char* kind = description->tiling == VK_IMAGE_TILING_OPTIMAL ? "optimal-image" : "linear-image";
    call->allocated({"createImage", kind, needs, *options, 0, nullptr, description, 0}, result, made, 1);
    return result;
  }
  static VmaAllocationCreateInfo dedicated(VmaAllocationCreateInfo options) {
    options.flags |= VMA_ALLOCATION_CREATE_DEDICATED_MEMORY_BIT;
    return options;
  }
  const char* file_;
  int line_;
};

#undef VKLEDGER_BEGIN_CALL
#undef VKLEDGER_CALLER
#undef VKLEDGER_ENTRY

}  // namespace vkledger

// Define VKLEDGER_NO_MACROS to leave VMA's names alone, and call vkledger::Vma yourself.
#ifndef VKLEDGER_NO_MACROS
#define VKLEDGER_HERE vkledger::Vma(__FILE__, __LINE__)
#define vmaCreateAllocator(...) VKLEDGER_HERE.createAllocator(__VA_ARGS__)
#define vmaDestroyAllocator(...) VKLEDGER_HERE.destroyAllocator(__VA_ARGS__)
#define vmaSetCurrentFrameIndex(...) VKLEDGER_HERE.setCurrentFrameIndex(__VA_ARGS__)
#define vmaAllocateMemory(...) VKLEDGER_HERE.allocateMemory(__VA_ARGS__)
#define vmaAllocateMemoryPages(...) VKLEDGER_HERE.allocateMemoryPages(__VA_ARGS__)
#define vmaAllocateMemoryForBuffer(...) VKLEDGER_HERE.allocateMemoryForBuffer(__VA_ARGS__)
#define vmaAllocateMemoryForImage(...) VKLEDGER_HERE.allocateMemoryForImage(__VA_ARGS__)
#define vmaCreateBuffer(...) VKLEDGER_HERE.createBuffer(__VA_ARGS__)
#define vmaCreateBufferWithAlignment(...) VKLEDGER_HERE.createBufferWithAlignment(__VA_ARGS__)
#define vmaCreateImage(...) VKLEDGER_HERE.createImage(__VA_ARGS__)
#ifdef VMA_VERSION
#define vmaAllocateDedicatedMemory(...) VKLEDGER_HERE.allocateDedicatedMemory(__VA_ARGS__)
#define vmaCreateDedicatedBuffer(...) VKLEDGER_HERE.createDedicatedBuffer(__VA_ARGS__)
#define vmaCreateDedicatedImage(...) VKLEDGER_HERE.createDedicatedImage(__VA_ARGS__)
#endif
#define vmaFreeMemory(...) VKLEDGER_HERE.freeMemory(__VA_ARGS__)
#define vmaFreeMemoryPages(...) VKLEDGER_HERE.freeMemoryPages(__VA_ARGS__)
#define vmaDestroyBuffer(...) VKLEDGER_HERE.destroyBuffer(__VA_ARGS__)
#define vmaDestroyImage(...) VKLEDGER_HERE.destroyImage(__VA_ARGS__)
#define vmaSetAllocationName(...) VKLEDGER_HERE.setAllocationName(__VA_ARGS__)
#define vmaMapMemory(...) VKLEDGER_HERE.mapMemory(__VA_ARGS__)
#define vmaUnmapMemory(...) VKLEDGER_HERE.unmapMemory(__VA_ARGS__)
#define vmaCreatePool(...) VKLEDGER_HERE.createPool(__VA_ARGS__)
#define vmaDestroyPool(...) VKLEDGER_HERE.destroyPool(__VA_ARGS__)
#define vmaSetPoolName(...) VKLEDGER_HERE.setPoolName(__VA_ARGS__)
#define vmaBeginDefragmentation(...) VKLEDGER_HERE.beginDefragmentation(__VA_ARGS__)
#define vmaBeginDefragmentationPass(...) VKLEDGER_HERE.beginDefragmentationPass(__VA_ARGS__)
#define vmaEndDefragmentationPass(...) VKLEDGER_HERE.endDefragmentationPass(__VA_ARGS__)
#define vmaEndDefragmentation(...) VKLEDGER_HERE.endDefragmentation(__VA_ARGS__)
#endif

#endif

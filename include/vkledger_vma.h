// Records a program's calls to Vulkan Memory Allocator 3 as a vkledger trace. C++14, MIT licence.
//
//   #include "vk_mem_alloc.h"
//   #include "vkledger_vma.h"   // after it, in every file that calls VMA
//
// Run with VKLEDGER_TRACE=game.jsonl, or call vkledger::recordTo("game.jsonl") before vmaCreateAllocator. With neither,
// each call goes straight to VMA. docs/native.md lists what is recorded.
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
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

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

inline Json describe(const VkBufferCreateInfo& info) {
  return Json().number("size", info.size).number("usage", info.usage).nonZero("flags", info.flags);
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

/// The trace's file. A failure to write ends the recording, never the program.
class File {
 public:
  File() = default;
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File() { if (file_) std::fclose(file_); }

  /// An existing file is never replaced: game.jsonl becomes game.1.jsonl, and so on.
  bool open(const std::string& wanted) {
    const size_t last = wanted.find_last_of("./\\");
    const size_t dot = last != std::string::npos && wanted[last] == '.' ? last : wanted.size();
    path_ = wanted;
    for (unsigned number = 1; !(file_ = std::fopen(path_.c_str(), "wbx")); ++number) {
      if (errno != EEXIST) return fail();
      path_ = wanted.substr(0, dot) + '.' + std::to_string(number) + wanted.substr(dot);
    }
    if (path_ != wanted) {
      std::fprintf(stderr, "vkledger: %s exists, so this trace is %s\n", wanted.c_str(), path_.c_str());
    }
    return true;
  }
  void add(const Json& line) { lines_ += line.done() + '\n'; }
  /// Hands the lines to the system, where they outlive a crash of the program.
  void flush() {
    if (file_ && (std::fwrite(lines_.data(), 1, lines_.size(), file_) != lines_.size() || std::fflush(file_))) fail();
    lines_.clear();
  }

 private:
  bool fail() {
    std::fprintf(stderr, "vkledger: cannot write %s (%s); the program goes on unrecorded\n", path_.c_str(),
                 std::strerror(errno));
    if (file_) std::fclose(file_);
    file_ = nullptr;
    return false;
  }
  std::FILE* file_ = nullptr;
  std::string path_, lines_;
};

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

/// What a call that allocates asked for.
struct Request {
  const char* call;
  const char* kind;
  VkMemoryRequirements requirements;
  const VmaAllocationCreateInfo& options;
  VkDeviceSize minAlignment;
  const VkBufferCreateInfo* buffer;
  const VkImageCreateInfo* image;
};

/// Mirrors one allocator: gives ids to its handles, and writes its events. Only `noteMemory` runs without `mutex`.
class Recorder {
 public:
  explicit Recorder(const VmaAllocatorCreateInfo& info) : driver(info), callbacks_() {
    if (info.pDeviceMemoryCallbacks) callbacks_ = *info.pDeviceMemoryCallbacks;
  }

  std::recursive_mutex mutex;
  const Driver driver;
  File file;
  VmaAllocator allocator = nullptr;
  std::string site;

  template <bool freed>
  static void VKAPI_PTR noteMemory(VmaAllocator allocator, uint32_t type, VkDeviceMemory memory, VkDeviceSize size,
                                   void* self) {
    Recorder& recorder = *static_cast<Recorder*>(self);
    {
      // VMA holds locks of its own here, so waiting for `mutex` could deadlock with a call that is not wrapped.
      std::lock_guard<std::mutex> lock(recorder.noticeMutex_);
      recorder.notices_.push_back({freed, type, memory, size});
    }
    const auto chained = freed ? recorder.callbacks_.pfnFree : recorder.callbacks_.pfnAllocate;
    if (chained) chained(allocator, type, memory, size, recorder.callbacks_.pUserData);
  }

  void write(Json line) {
    const auto time = std::chrono::duration_cast<std::chrono::microseconds>(std::chrono::steady_clock::now() - start_);
    file.add(line.number("time", static_cast<uint64_t>(time.count())));
  }

  /// Writes the blocks that VMA has made and freed since the last time.
  void settle(VmaPool pool = nullptr) {
    takeNotices(pool, [](const Notice&) { return false; });
    releaseBlocks(true);
  }

  void allocated(const Request& request, VkResult result, const VmaAllocation* made, size_t count) {
    if (result != VK_SUCCESS) {
      settle(request.options.pool);
      return write(requested("allocation-failed", request, request.requirements.size).text("code", codeOf(result)));
    }
    std::vector<VmaAllocationInfo> infos(count);
    std::unordered_map<VkDeviceMemory, size_t> owners;
    for (size_t index = 0; index < count; ++index) {
      vmaGetAllocationInfo(allocator, made[index], &infos[index]);
      owners[infos[index].deviceMemory] = index;
    }
    takeNotices(request.options.pool, [&](const Notice& notice) {
      const auto owner = owners.find(notice.memory);
      if (owner == owners.end()) return false;
      const bool likely = !request.options.pool && notice.size == infos[owner->second].size;
      return isDedicated(allocator, made[owner->second], likely, 0);
    });
    for (size_t index = 0; index < count; ++index) {
      Json line = requested("allocated", request, infos[index].size).text("name", infos[index].pName);
      if (!std::strcmp(request.call, "allocateMemoryPages")) line.number("pagesLeft", count - index);
      const uint64_t id = place(made[index], infos[index], line);
      write(line.number("allocation", id));
    }
  }

  /// The allocation's id, or 0 if it was made by a call that is not wrapped.
  uint64_t idOf(VmaAllocation allocation) const {
    const auto found = live_.find(allocation);
    return found == live_.end() ? 0 : found->second.id;
  }

  void freed(VmaAllocation allocation, const char* resource) {
    if (const uint64_t id = forget(allocation)) {
      write(event("freed").number("allocation", id).text("resource", resource));
    }
  }

  void mapped(VmaAllocation allocation, int change) {
    const auto found = live_.find(allocation);
    if (found == live_.end() || found->second.mapCount + change < 0) return;
    found->second.mapCount += change;
    write(event(change > 0 ? "mapped" : "unmapped").number("allocation", found->second.id));
  }

  void failed(const char* call, VkResult result) {
    const std::string message = std::string(call) + " failed with " + codeOf(result);
    write(event("call-failed").text("call", call).text("code", codeOf(result)).text("message", message.c_str()));
  }

  uint64_t poolId(VmaPool pool) const {
    const auto found = pools_.find(pool);
    return found == pools_.end() ? 0 : found->second.id;
  }

  void poolCreated(VmaPool pool, const VmaPoolCreateInfo& info) {
    pools_[pool] = {++poolCount_, info.memoryTypeIndex};
    write(event("pool-created").number("pool", poolCount_).object("description", describe(info)));
    settle(pool);
  }

  void poolDestroyed(VmaPool pool) {
    settle();
    if (poolId(pool)) write(event("pool-destroyed").number("pool", poolId(pool)));
    pools_.erase(pool);
  }

  void defragmentationBegan(VmaDefragmentationContext context, const VmaDefragmentationInfo& info) {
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

  void passBegan(VmaDefragmentationContext context, const VmaDefragmentationMove* moves, uint32_t count) {
    if (!contexts_.count(context)) return;
    uint64_t planned = 0;
    for (uint32_t index = 0; index < count; ++index) {
      const VmaDefragmentationMove& move = moves[index];
      if (!idOf(move.srcAllocation)) continue;
      VmaAllocationInfo info;
      vmaGetAllocationInfo(allocator, move.dstTmpAllocation, &info);
      Json line = inContext("move-planned", context).number("allocation", idOf(move.srcAllocation));
      const uint64_t target = place(move.dstTmpAllocation, info, line);
      write(line.number("target", target));
      ++planned;
    }
    write(inContext("pass-began", context).number("moves", planned));
  }

  /// Runs before VMA ends the pass, which takes the list of moves with it.
  void passEnding(VmaDefragmentationContext context, const VmaDefragmentationPassMoveInfo& pass) {
    uint64_t ended = 0;
    for (uint32_t index = 0; index < pass.moveCount; ++index) {
      const VmaDefragmentationMove& move = pass.pMoves[index];
      if (!idOf(move.srcAllocation) || !idOf(move.dstTmpAllocation)) continue;
      const bool copy = move.operation == VMA_DEFRAGMENTATION_MOVE_OPERATION_COPY;
      const bool destroy = move.operation == VMA_DEFRAGMENTATION_MOVE_OPERATION_DESTROY;
      Live& source = live_[move.srcAllocation];
      Live& target = live_[move.dstTmpAllocation];
      write(inContext("move-ended", context).number("allocation", source.id).number("target", target.id)
                .text("operation", copy ? "copy" : destroy ? "destroy" : "ignore"));
      if (copy) {
        std::swap(source.block->ranges[source.offset], target.block->ranges[target.offset]);
        std::swap(source.block, target.block);
        std::swap(source.offset, target.offset);
      }
      forget(move.dstTmpAllocation);
      if (destroy) forget(move.srcAllocation);
      ++ended;
    }
    if (ended) write(inContext("pass-ended", context));
  }

  void defragmentationEnded(VmaDefragmentationContext context, const VmaDefragmentationStats& done) {
    if (!contexts_.count(context)) return;
    write(inContext("defragmentation-ended", context).number("bytesMoved", done.bytesMoved)
              .number("bytesFreed", done.bytesFreed)
              .number("allocationsMoved", done.allocationsMoved)
              .number("deviceMemoryBlocksFreed", done.deviceMemoryBlocksFreed));
    contexts_.erase(context);
  }

  void destroyed() {
    takeNotices(nullptr, [](const Notice&) { return false; });
    // A block that still holds allocations stays in the trace, so that they show as leaks.
    releaseBlocks(false);
    write(event("destroyed"));
    file.add(event("end"));
  }

 private:
  struct Notice { bool freed; uint32_t type; VkDeviceMemory memory; VkDeviceSize size; };
  struct Block { uint64_t id; std::map<VkDeviceSize, VmaAllocation> ranges; };
  struct Live { uint64_t id; Block* block; VkDeviceSize offset, size; int mapCount; };
  struct Pool { uint64_t id; uint32_t type; };

  template <class IsDedicated>
  void takeNotices(VmaPool pool, IsDedicated dedicated) {
    std::vector<Notice> notices;
    {
      std::lock_guard<std::mutex> lock(noticeMutex_);
      notices.swap(notices_);
    }
    for (const Notice& notice : notices) {
      std::unique_ptr<Block>& block = blocks_[notice.memory];
      if (block) freedBlocks_.push_back(std::move(block));
      if (notice.freed) {
        blocks_.erase(notice.memory);
        continue;
      }
      block.reset(new Block{++blockCount_, {}});
      write(event("block-allocated").number("block", block->id).number("memoryType", notice.type)
                .number("size", notice.size)
                .nonZero("pool", poolId(pool) && pools_[pool].type == notice.type ? poolId(pool) : 0)
                .flag("dedicated", dedicated(notice)));
    }
  }

  void releaseBlocks(bool evenIfUsed) {
    for (const std::unique_ptr<Block>& block : freedBlocks_) {
      while (evenIfUsed && !block->ranges.empty()) freed(block->ranges.begin()->second, nullptr);
      if (block->ranges.empty()) write(event("block-freed").number("block", block->id));
    }
    freedBlocks_.clear();
  }

  /// Gives an allocation its id, and adds its place to `line`. What was in the way was freed by a call that is not
  /// wrapped.
  uint64_t place(VmaAllocation allocation, const VmaAllocationInfo& info, Json& line) {
    freed(allocation, nullptr);
    Block* block = blocks_[info.deviceMemory].get();
    uint64_t after = 0;
    for (;;) {
      const auto above = block->ranges.lower_bound(info.offset + info.size);
      if (above == block->ranges.begin()) break;
      const VmaAllocation below = std::prev(above)->second;
      if (live_[below].offset + live_[below].size <= info.offset) {
        after = live_[below].id;
        break;
      }
      freed(below, nullptr);
    }
    block->ranges[info.offset] = allocation;
    live_[allocation] = {++allocationCount_, block, info.offset, info.size, 0};
    line.number("block", block->id).number("offset", info.offset).number("after", after);
    return allocationCount_;
  }

  uint64_t forget(VmaAllocation allocation) {
    const auto found = live_.find(allocation);
    if (found == live_.end()) return 0;
    const uint64_t id = found->second.id;
    found->second.block->ranges.erase(found->second.offset);
    live_.erase(found);
    return id;
  }

  Json requested(const char* type, const Request& request, VkDeviceSize size) const {
    Json line = event(type);
    line.text("call", request.call).number("size", size)
        .number("alignment", request.requirements.alignment ? request.requirements.alignment : 1)
        .text("kind", request.kind)
        .nonZero("memoryTypeBits", request.requirements.memoryTypeBits)
        .object("options", describe(request.options).nonZero("pool", poolId(request.options.pool))
                               .nonZero("minAlignment", request.minAlignment));
    if (request.buffer) line.object("buffer", describe(*request.buffer));
    if (request.image) line.object("image", describe(*request.image));
    return line.text("site", site.empty() ? nullptr : site.c_str());
  }

  Json inContext(const char* type, VmaDefragmentationContext context) {
    return event(type).number("context", contexts_[context]);
  }

  VmaDeviceMemoryCallbacks callbacks_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::mutex noticeMutex_;
  std::vector<Notice> notices_;
  std::unordered_map<VkDeviceMemory, std::unique_ptr<Block>> blocks_;
  std::vector<std::unique_ptr<Block>> freedBlocks_;
  std::unordered_map<VmaAllocation, Live> live_;
  std::unordered_map<VmaPool, Pool> pools_;
  std::unordered_map<VmaDefragmentationContext, uint64_t> contexts_;
  uint64_t allocationCount_ = 0, blockCount_ = 0, poolCount_ = 0, contextCount_ = 0;
};

/// The program's recorders. It is never destroyed, since an allocator may be until the last static destructor.
struct Registry {
  std::mutex mutex;
  std::string path = std::getenv("VKLEDGER_TRACE") ? std::getenv("VKLEDGER_TRACE") : "";
  std::unordered_map<VmaAllocator, std::shared_ptr<Recorder>> recorders;
  /// Spares a program that does not record the lock.
  std::atomic<bool> used{false};

  static Registry& get() {
    static Registry* const registry = new Registry();
    return *registry;
  }
};

/// One wrapped call. It holds the allocator's lock throughout, so the trace has the order in which VMA did things.
class Call {
 public:
  Call(VmaAllocator allocator, const char* file, int line) {
    Registry& registry = Registry::get();
    if (!registry.used) return;
    {
      std::lock_guard<std::mutex> lock(registry.mutex);
      const auto found = registry.recorders.find(allocator);
      if (found == registry.recorders.end()) return;
      recorder_ = found->second;
    }
    lock_ = std::unique_lock<std::recursive_mutex>(recorder_->mutex);
    recorder_->site = file ? std::string(file) + ':' + std::to_string(line) : "";
    recorder_->settle();
  }
  ~Call() {
    if (!recorder_) return;
    recorder_->settle();
    recorder_->file.flush();
  }
  explicit operator bool() const { return recorder_ != nullptr; }
  Recorder* operator->() const { return recorder_.get(); }

 private:
  std::shared_ptr<Recorder> recorder_;
  std::unique_lock<std::recursive_mutex> lock_;
};

}  // namespace detail

/// Allocators that are made from now on record to `path`, in place of VKLEDGER_TRACE. An empty path turns that off.
inline void recordTo(const std::string& path) {
  detail::Registry& registry = detail::Registry::get();
  std::lock_guard<std::mutex> lock(registry.mutex);
  registry.path = path;
}

/// Puts a label such as "level loaded" on the trace's timeline.
inline void mark(VmaAllocator allocator, const char* label) {
  detail::Call call(allocator, nullptr, 0);
  if (call && label) call->write(detail::event("marked").text("label", label));
}

/// VMA's functions, recorded, under their names without `vma`. The macros below call them with the caller's place.
class Vma {
 public:
  explicit Vma(const char* file = nullptr, int line = 0) : file_(file), line_(line) {}

  VkResult createAllocator(const VmaAllocatorCreateInfo* info, VmaAllocator* allocator) const {
    detail::Registry& registry = detail::Registry::get();
    std::lock_guard<std::mutex> lock(registry.mutex);
    if (registry.path.empty()) return vmaCreateAllocator(info, allocator);
    const auto recorder = std::make_shared<detail::Recorder>(*info);
    if (!recorder->file.open(registry.path)) return vmaCreateAllocator(info, allocator);
    const VmaDeviceMemoryCallbacks callbacks = {detail::Recorder::noteMemory<false>, detail::Recorder::noteMemory<true>,
                                                recorder.get()};
    VmaAllocatorCreateInfo watched = *info;
    watched.pDeviceMemoryCallbacks = &callbacks;
    const VkResult result = vmaCreateAllocator(&watched, allocator);
    if (result != VK_SUCCESS) return result;
    recorder->allocator = *allocator;
    recorder->file.add(detail::header(*allocator, *info));
    recorder->file.flush();
    registry.recorders[*allocator] = recorder;
    registry.used = true;
    return result;
  }
  void destroyAllocator(VmaAllocator allocator) const {
    detail::Call call(allocator, file_, line_);
    if (call) {
      // Before VMA frees the handle, which another thread's new allocator may then get.
      std::lock_guard<std::mutex> lock(detail::Registry::get().mutex);
      detail::Registry::get().recorders.erase(allocator);
    }
    vmaDestroyAllocator(allocator);
    if (call) call->destroyed();
  }
  void setCurrentFrameIndex(VmaAllocator allocator, uint32_t frame) const {
    detail::Call call(allocator, file_, line_);
    vmaSetCurrentFrameIndex(allocator, frame);
    if (call) call->write(detail::event("frame-began").number("frame", frame));
  }

  VkResult allocateMemory(VmaAllocator allocator, const VkMemoryRequirements* needs,
                          const VmaAllocationCreateInfo* options, VmaAllocation* made, VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaAllocateMemory(allocator, needs, options, made, info);
    if (call) call->allocated({"allocateMemory", "unknown", *needs, *options, 0, nullptr, nullptr}, result, made, 1);
    return result;
  }
  VkResult allocateMemoryPages(VmaAllocator allocator, const VkMemoryRequirements* needs,
                               const VmaAllocationCreateInfo* options, size_t count, VmaAllocation* made,
                               VmaAllocationInfo* infos) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaAllocateMemoryPages(allocator, needs, options, count, made, infos);
    if (call && count) {
      call->allocated({"allocateMemoryPages", "unknown", *needs, *options, 0, nullptr, nullptr}, result, made, count);
    }
    return result;
  }
  VkResult allocateMemoryForBuffer(VmaAllocator allocator, VkBuffer buffer, const VmaAllocationCreateInfo* options,
                                   VmaAllocation* made, VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaAllocateMemoryForBuffer(allocator, buffer, options, made, info);
    if (!call) return result;
    const VkMemoryRequirements needs = call->driver.ofBuffer(buffer, nullptr);
    call->allocated({"allocateMemoryForBuffer", "buffer", needs, *options, 0, nullptr, nullptr}, result, made, 1);
    return result;
  }
  VkResult allocateMemoryForImage(VmaAllocator allocator, VkImage image, const VmaAllocationCreateInfo* options,
                                  VmaAllocation* made, VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaAllocateMemoryForImage(allocator, image, options, made, info);
    if (!call) return result;
    const VkMemoryRequirements needs = call->driver.ofImage(image, nullptr);
    call->allocated({"allocateMemoryForImage", "unknown", needs, *options, 0, nullptr, nullptr}, result, made, 1);
    return result;
  }
  VkResult createBuffer(VmaAllocator allocator, const VkBufferCreateInfo* description,
                        const VmaAllocationCreateInfo* options, VkBuffer* buffer, VmaAllocation* made,
                        VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    return bufferMade(call, vmaCreateBuffer(allocator, description, options, buffer, made, info), description, options,
                      0, buffer, made);
  }
  VkResult createBufferWithAlignment(VmaAllocator allocator, const VkBufferCreateInfo* description,
                                     const VmaAllocationCreateInfo* options, VkDeviceSize alignment, VkBuffer* buffer,
                                     VmaAllocation* made, VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaCreateBufferWithAlignment(allocator, description, options, alignment, buffer, made,
                                                         info);
    return bufferMade(call, result, description, options, alignment, buffer, made);
  }
  VkResult createImage(VmaAllocator allocator, const VkImageCreateInfo* description,
                       const VmaAllocationCreateInfo* options, VkImage* image, VmaAllocation* made,
                       VmaAllocationInfo* info) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaCreateImage(allocator, description, options, image, made, info);
    if (!call) return result;
    const VkMemoryRequirements needs = call->driver.ofImage(result == VK_SUCCESS ? *image : VK_NULL_HANDLE,
                                                            description);
    const char* kind = description->tiling == VK_IMAGE_TILING_OPTIMAL ? "optimal-image" : "linear-image";
    call->allocated({"createImage", kind, needs, *options, 0, nullptr, description}, result, made, 1);
    return result;
  }

  void freeMemory(VmaAllocator allocator, VmaAllocation allocation) const {
    detail::Call call(allocator, file_, line_);
    vmaFreeMemory(allocator, allocation);
    if (call) call->freed(allocation, nullptr);
  }
  void freeMemoryPages(VmaAllocator allocator, size_t count, const VmaAllocation* allocations) const {
    detail::Call call(allocator, file_, line_);
    vmaFreeMemoryPages(allocator, count, allocations);
    for (size_t index = 0; call && index < count; ++index) call->freed(allocations[index], nullptr);
  }
  void destroyBuffer(VmaAllocator allocator, VkBuffer buffer, VmaAllocation allocation) const {
    detail::Call call(allocator, file_, line_);
    vmaDestroyBuffer(allocator, buffer, allocation);
    if (call) call->freed(allocation, buffer ? "buffer" : nullptr);
  }
  void destroyImage(VmaAllocator allocator, VkImage image, VmaAllocation allocation) const {
    detail::Call call(allocator, file_, line_);
    vmaDestroyImage(allocator, image, allocation);
    if (call) call->freed(allocation, image ? "image" : nullptr);
  }

  void setAllocationName(VmaAllocator allocator, VmaAllocation allocation, const char* name) const {
    detail::Call call(allocator, file_, line_);
    // First, since `name` may be the old name, which VMA frees.
    if (call && call->idOf(allocation)) {
      call->write(detail::event("named").number("allocation", call->idOf(allocation)).text("name", name));
    }
    vmaSetAllocationName(allocator, allocation, name);
  }
  VkResult mapMemory(VmaAllocator allocator, VmaAllocation allocation, void** data) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaMapMemory(allocator, allocation, data);
    if (call && result == VK_SUCCESS) call->mapped(allocation, 1);
    else if (call) call->failed("mapMemory", result);
    return result;
  }
  void unmapMemory(VmaAllocator allocator, VmaAllocation allocation) const {
    detail::Call call(allocator, file_, line_);
    vmaUnmapMemory(allocator, allocation);
    if (call) call->mapped(allocation, -1);
  }

  VkResult createPool(VmaAllocator allocator, const VmaPoolCreateInfo* info, VmaPool* pool) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaCreatePool(allocator, info, pool);
    if (call && result == VK_SUCCESS) {
      call->poolCreated(*pool, *info);
    } else if (call) {
      call->write(detail::event("pool-failed").object("description", detail::describe(*info))
                      .text("code", detail::codeOf(result)));
    }
    return result;
  }
  void destroyPool(VmaAllocator allocator, VmaPool pool) const {
    detail::Call call(allocator, file_, line_);
    vmaDestroyPool(allocator, pool);
    if (call) call->poolDestroyed(pool);
  }
  void setPoolName(VmaAllocator allocator, VmaPool pool, const char* name) const {
    detail::Call call(allocator, file_, line_);
    if (call && call->poolId(pool)) {
      call->write(detail::event("pool-named").number("pool", call->poolId(pool)).text("name", name));
    }
    vmaSetPoolName(allocator, pool, name);
  }

  VkResult beginDefragmentation(VmaAllocator allocator, const VmaDefragmentationInfo* info,
                                VmaDefragmentationContext* context) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaBeginDefragmentation(allocator, info, context);
    if (call && result == VK_SUCCESS) call->defragmentationBegan(*context, *info);
    else if (call) call->failed("beginDefragmentation", result);
    return result;
  }
  VkResult beginDefragmentationPass(VmaAllocator allocator, VmaDefragmentationContext context,
                                    VmaDefragmentationPassMoveInfo* pass) const {
    detail::Call call(allocator, file_, line_);
    const VkResult result = vmaBeginDefragmentationPass(allocator, context, pass);
    if (call) call->passBegan(context, pass->pMoves, result == VK_INCOMPLETE ? pass->moveCount : 0);
    return result;
  }
  VkResult endDefragmentationPass(VmaAllocator allocator, VmaDefragmentationContext context,
                                  VmaDefragmentationPassMoveInfo* pass) const {
    detail::Call call(allocator, file_, line_);
    if (call) call->passEnding(context, *pass);
    return vmaEndDefragmentationPass(allocator, context, pass);
  }
  void endDefragmentation(VmaAllocator allocator, VmaDefragmentationContext context,
                          VmaDefragmentationStats* statistics) const {
    detail::Call call(allocator, file_, line_);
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
    const VkMemoryRequirements needs = call->driver.ofBuffer(result == VK_SUCCESS ? *buffer : VK_NULL_HANDLE,
                                                             description);
    call->allocated({"createBuffer", "buffer", needs, *options, alignment, description, nullptr}, result, made, 1);
    return result;
  }
  const char* file_;
  int line_;
};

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

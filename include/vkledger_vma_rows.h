// The binary form of vkledger_vma.h, which includes this file: the layer's rows and call stacks.
#ifndef VKLEDGER_VMA_ROWS_H
#define VKLEDGER_VMA_ROWS_H

// The layer's headers are C, in a program that may be strict about C++.
#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wold-style-cast"
#pragma GCC diagnostic ignored "-Wzero-as-null-pointer-constant"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wuseless-cast"
#endif
#endif
#include "vkledger/stacks.h"
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif

namespace vkledger {
namespace detail {

/// Rare events are the text form's lines, in rows. Those of allocations are numbers, and name them by their handles:
/// keeping track of them here would cost as much as VMA itself. docs/vma-header.md lists the rows.
class RowOutput : public Output {
 public:
  RowOutput() : writer_(), stacks_(), shapes_() {
    stacks_.context = &writer_;
    stacks_.report = [](void* writer, unsigned kind, const uint64_t* numbers, size_t count, const char* text) {
      vkl_put(static_cast<vkl_writer*>(writer), kind, numbers, count, text);
    };
  }
  ~RowOutput() override {
    vkl_close(&writer_);
    vkl_stacks_clear(&stacks_);
    vkl_table_clear(&shapes_);
  }

  bool open(const std::string& wanted) override {
    const std::string path = toUtf8(wanted);
    if (!vkl_open(&writer_, path.c_str(), VKL_PRODUCER_VMA)) return false;
    if (path != writer_.path) vkl_say((path + " exists, so this trace is " + writer_.path).c_str());
    return true;
  }

  void addLine(const Json& line) override { putLine(lineRow, 0, line); }

  void addEvent(Json line, const Site* site = nullptr) override {
    vkl_stamp(&writer_);
    putLine(lineRow, site ? vkl_capture(&stacks_, site->returnAddress) : 0, line);
  }

  void addAllocation(const Request& request, const Placement& place, const char* name, size_t pagesLeft,
                     const Site& site) override {
    const VkDeviceSize asked = request.buffer ? request.buffer->size : 0;
    put(allocatedRow, {shapeOf(request, site), vkl_capture(&stacks_, site.returnAddress), numberOf(place.handle),
                       place.block, place.offset, place.size, asked, pagesLeft}, name);
  }

  void addChange(Change change, VmaAllocation handle) override {
    put(firstChangeRow + static_cast<unsigned>(change), {numberOf(handle)});
  }

  void addName(VmaAllocation handle, const char* name) override { put(namedRow, {numberOf(handle)}, name); }

  void beginPass(uint64_t context, const std::vector<Move>& moves) override {
    for (const Move& move : moves) {
      const Placement& to = move.target;
      put(movePlannedRow, {context, numberOf(move.source), numberOf(to.handle), to.block, to.offset, to.size});
    }
    put(passBeganRow, {context});
  }

  void endPass(uint64_t context, const VmaDefragmentationPassMoveInfo& pass) override {
    for (uint32_t index = 0; index < pass.moveCount; ++index) {
      const VmaDefragmentationMove& move = pass.pMoves[index];
      put(moveEndedRow, {context, numberOf(move.srcAllocation), numberOf(move.dstTmpAllocation),
                         static_cast<uint64_t>(move.operation)});
    }
    put(passEndedRow, {context});
  }

  void freeBlock(uint64_t block, bool mayLeak) override { put(blockFreedRow, {block, static_cast<uint64_t>(mayLeak)}); }

  void flush() override {}

 private:
  enum : unsigned {
    partRow = 16, lineRow, shapeRow, allocatedRow, namedRow, movePlannedRow, passBeganRow, moveEndedRow, passEndedRow,
    blockFreedRow, firstChangeRow
  };
  enum : size_t { mostShapes = 65536 };

  static std::string toUtf8(const std::string& path) {
#ifdef _WIN32
    wchar_t wide[VKL_PATH_BYTES];
    char narrow[VKL_PATH_BYTES];
    if (MultiByteToWideChar(CP_ACP, 0, path.c_str(), -1, wide, VKL_PATH_BYTES) &&
        vkl_narrow(wide, narrow, sizeof narrow)) {
      return narrow;
    }
#endif
    return path;
  }

  /// Handles lie near each other, so their difference from the first is short. It also drops a pointer's tag.
  uint64_t numberOf(VmaAllocation handle) {
    const uint64_t address = reinterpret_cast<uintptr_t>(handle);
    if (!firstHandle_) firstHandle_ = address;
    return ((address ^ firstHandle_) << 8) >> 11;
  }

  void put(unsigned kind, std::initializer_list<uint64_t> numbers, const char* text = nullptr) {
    vkl_tick(&writer_);
    vkl_put(&writer_, kind, numbers.begin(), numbers.size(), text);
  }

  /// A line that is too long for one row goes ahead in parts, cut between characters.
  void putLine(unsigned kind, uint64_t number, const Json& line) {
    const std::string text = line.done();
    size_t start = 0;
    while (text.size() - start > VKL_MOST_TEXT_BYTES) {
      size_t length = VKL_MOST_TEXT_BYTES;
      while (length > VKL_MOST_TEXT_BYTES - 3 && (text[start + length] & 0xC0) == 0x80) --length;
      vkl_put(&writer_, partRow, nullptr, 0, text.substr(start, length).c_str());
      start += length;
    }
    vkl_put(&writer_, kind, &number, 1, text.c_str() + start);
  }

  /// A shape is all of a request but its sizes. Programs have few, so each is spelt out once.
  uint64_t shapeOf(const Request& request, const Site& site) {
    const uint64_t key = keyOf(request, site);
    const char* const file = site.file ? site.file : "";
    const uint64_t known = vkl_table_get(&shapes_, key);
    if (known && !std::strcmp(shapeFiles_[static_cast<size_t>(known - 1)].c_str(), file)) return known;
    if (shapeFiles_.size() == mostShapes) {
      vkl_table_clear(&shapes_);
      shapeFiles_.clear();
    }
    shapeFiles_.emplace_back(file);
    vkl_table_set(&shapes_, key, shapeFiles_.size());
    putLine(shapeRow, shapeFiles_.size(), describe("allocated", request, 0, site));
    return shapeFiles_.size();
  }

  /// It covers whatever `describe` writes of a request.
  static uint64_t keyOf(const Request& request, const Site& site) {
    const VmaAllocationCreateInfo& options = request.options;
    uint32_t priority;
    std::memcpy(&priority, &options.priority, sizeof priority);
    const auto pair = [](uint64_t high, uint64_t low) { return high << 32 | static_cast<uint32_t>(low); };
    const auto address = [](const char* text) -> uint64_t { return reinterpret_cast<uintptr_t>(text); };
    const auto hash = [](uint64_t key, std::initializer_list<uint64_t> words) {
      for (const uint64_t word : words) key = vkl_mix(key, word);
      return key;
    };
    // Three short chains run side by side, where one long one would wait for each step.
    const uint64_t call = hash(address(request.call), {address(request.kind), address(site.file),
                                                       pair(static_cast<uint32_t>(site.line), priority)});
    const uint64_t wishes = hash(request.minAlignment, {pair(options.flags, options.usage),
                                                        pair(request.pool, options.memoryTypeBits),
                                                        pair(options.requiredFlags, options.preferredFlags)});
    uint64_t needs = hash(request.requirements.alignment, {request.requirements.memoryTypeBits});
    if (const VkBufferCreateInfo* buffer = request.buffer) needs = hash(needs, {usageOf(*buffer), buffer->flags});
    if (const VkImageCreateInfo* image = request.image) {
      needs = hash(needs, {pair(image->format, image->usage), pair(image->extent.width, image->extent.height),
                           pair(image->extent.depth, image->imageType), pair(image->mipLevels, image->arrayLayers),
                           pair(image->samples, image->tiling), pair(image->initialLayout, image->flags)});
    }
    return hash(call, {wishes, needs});
  }

  vkl_writer writer_;
  vkl_stacks stacks_;
  vkl_table shapes_;
  uint64_t firstHandle_ = 0;
  /// A file's address is in the key, and may come to hold another name.
  std::vector<std::string> shapeFiles_;
};

}  // namespace detail
}  // namespace vkledger

#endif

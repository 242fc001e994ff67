// The program's timeline: frames and debug labels.
#include "layer.h"

#include <vkledger/table.h>

enum { MOST_COMMAND_LABELS = 4096, LABEL_SLOTS = 4 * MOST_COMMAND_LABELS };

// A program that marks its frames' ends may present as well, which then ends no second frame.
static void end_frame(Device *device, bool is_marked) {
  static uint64_t frame_count;
  lock();
  device->marks_frames |= is_marked;
  if (is_marked || !device->marks_frames) {
    frame_count++;
    begin_rows();
    put_time();
    put(ROW_FRAME, NUMBERS(frame_count, device->number), NULL);
  }
  unlock();
}

void follow_frame_boundary(Device *device, const void *chain) {
  const FirstMember *boundary = find_chained(chain, TYPE_FRAME_BOUNDARY);
  if (boundary && boundary->value & FRAME_END_BIT) end_frame(device, true);
}

HOOK(VkResult) hook_QueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *submits, VkFence fence) {
  Device *device = device_of(queue);
  for (uint32_t index = 0; index < count; index++) follow_frame_boundary(device, submits[index].pNext);
  return device->QueueSubmit(queue, count, submits, fence);
}

HOOK(VkResult) hook_QueueSubmit2(VkQueue queue, uint32_t count, const VkSubmitInfo2 *submits, VkFence fence) {
  Device *device = device_of(queue);
  for (uint32_t index = 0; index < count; index++) follow_frame_boundary(device, submits[index].pNext);
  return device->QueueSubmit2(queue, count, submits, fence);
}

HOOK(VkResult) hook_QueuePresentKHR(VkQueue queue, const VkPresentInfoKHR *info) {
  Device *device = device_of(queue);
  follow_frame_boundary(device, info->pNext);
  end_frame(device, false);
  return device->QueuePresentKHR(queue, info);
}

static void record_queue_label(const Device *device, const VkDebugUtilsLabelEXT *label) {
  record(ROW_LABEL, NUMBERS(device->number), label->pLabelName);
}

// Command buffers repeat their labels thousands of times in a frame, on many threads. So each text is written only the
// first time, and a known one takes no lock.
static void record_command_label(const Device *device, const VkDebugUtilsLabelEXT *label) {
  static _Atomic uint64_t seen[LABEL_SLOTS];
  static atomic_uint seen_count;
  if (!label->pLabelName || seen_count >= MOST_COMMAND_LABELS) return;
  uint64_t key = vkl_mix_text(0, label->pLabelName) | 1;
  for (size_t slot = (key >> 1) % LABEL_SLOTS;; slot = (slot + 1) % LABEL_SLOTS) {
    uint64_t found = seen[slot];
    if (!found && atomic_compare_exchange_strong(&seen[slot], &found, key)) break;
    if (found == key) return;
  }
  seen_count++;
  record_queue_label(device, label);
}

HOOK(void) hook_QueueBeginDebugUtilsLabelEXT(VkQueue queue, const VkDebugUtilsLabelEXT *label) {
  Device *device = device_of(queue);
  record_queue_label(device, label);
  if (device->QueueBeginDebugUtilsLabelEXT) device->QueueBeginDebugUtilsLabelEXT(queue, label);
}

HOOK(void) hook_QueueInsertDebugUtilsLabelEXT(VkQueue queue, const VkDebugUtilsLabelEXT *label) {
  Device *device = device_of(queue);
  record_queue_label(device, label);
  if (device->QueueInsertDebugUtilsLabelEXT) device->QueueInsertDebugUtilsLabelEXT(queue, label);
}

HOOK(void) hook_CmdBeginDebugUtilsLabelEXT(VkCommandBuffer commands, const VkDebugUtilsLabelEXT *label) {
  Device *device = device_of(commands);
  record_command_label(device, label);
  if (device->CmdBeginDebugUtilsLabelEXT) device->CmdBeginDebugUtilsLabelEXT(commands, label);
}

HOOK(void) hook_CmdInsertDebugUtilsLabelEXT(VkCommandBuffer commands, const VkDebugUtilsLabelEXT *label) {
  Device *device = device_of(commands);
  record_command_label(device, label);
  if (device->CmdInsertDebugUtilsLabelEXT) device->CmdInsertDebugUtilsLabelEXT(commands, label);
}

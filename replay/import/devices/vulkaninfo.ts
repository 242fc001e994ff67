import type { LineReader } from '../reading/lines.js';
import type { Loose } from '../reading/values.js';
import { apiVersionOf } from './profiles.js';

/** A GPU in a report, under Vulkan's names: its properties and limits together, and its memory properties. */
export interface ReportedGpu {
  readonly line: number;
  readonly properties: Loose;
  readonly memory: Loose;
}

type Values = Record<string, unknown>;

const properties =
  /^(apiVersion|deviceType|deviceName|driverName|driverInfo|bufferImageGranularity|nonCoherentAtomSize|maxMemoryAllocation(Count|Size))$/;

/** The GPUs in the text that `vulkaninfo` prints. Indentation is ignored, since pasting changes it. */
export function readVulkaninfo(lines: LineReader): ReportedGpu[] {
  const gpus: GpuText[] = [];
  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    const text = line.trim();
    if (/^VkPhysicalDeviceProperties\s*:?$/.test(text)) gpus.push(new GpuText(lines.number));
    // A number at the very end of a cut file may have lost digits.
    else if (!(lines.unterminated && /=\s*\w*$/.test(text))) gpus.at(-1)?.read(text);
  }
  return gpus;
}

class GpuText implements ReportedGpu {
  readonly properties: Values = {};
  readonly memory: Values & Record<'memoryHeaps' | 'memoryTypes', Values[]> = { memoryHeaps: [], memoryTypes: [] };
  #entry: Values | undefined;

  constructor(readonly line: number) {}

  read(text: string): void {
    const entry = /^(memoryHeaps|memoryTypes)\s*\[\s*\d+\s*\]/.exec(text);
    const count = /^memory(Heap|Type)(?:s\s*:\s*count|Count)\s*=\s*(\d+)/.exec(text);
    const [, key, value] = /^(\w+)\s*=\s*(.*)$/.exec(text) ?? [];
    if (entry) {
      this.#entry = { flags: [] };
      this.memory[entry[1] as 'memoryHeaps' | 'memoryTypes'].push(this.#entry);
    } else if (count) this.memory[`memory${count[1]}Count`] = count[2];
    else if (/^Vk\w+\s*:?$/.test(text)) this.#entry = undefined;
    else if (this.#entry) this.#readEntry(this.#entry, text, key, value);
    else if (key !== undefined && properties.test(key)) this.properties[key] ??= propertyOf(key, value);
  }

  #readEntry(entry: Values, text: string, key: string | undefined, value: string): void {
    if (key !== undefined && /^(size|flags|heapIndex|propertyFlags)$/.test(key)) entry[key] = firstWord(value);
    else if (/^(VK_)?MEMORY_HEAP_\w+$/.test(text) && Array.isArray(entry.flags)) entry.flags.push(text);
  }
}

function firstWord(value: string): string {
  return value.split(/[\s:]/, 1)[0];
}

function propertyOf(key: string, value: string): unknown {
  if (key === 'apiVersion') return apiVersionOf(value);
  return /^(deviceName|driver)/.test(key) ? value : firstWord(value);
}

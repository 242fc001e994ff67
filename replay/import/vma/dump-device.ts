import type { DeviceProfile, Setup } from '../../../src/index.js';
import { isRecord } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import { noLimits } from '../assumptions.js';
import { apiVersionOf, likelyDeviceType, limitsOf, possible } from '../devices/profiles.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, dig, type Loose, objectOf, wholeOf } from '../reading/values.js';
import { vulkanNames } from '../vulkan-names.js';

/** The members of `object` that are named like `Type 3`, each with its number. */
export function numbered(object: unknown, word: 'Heap' | 'Type'): [number, unknown][] {
  if (!isRecord(object)) return [];
  return Object.entries(object)
    .filter(([key]) => key.startsWith(`${word} `))
    .map(([key, value]): [number, unknown] => {
      const index = wholeOf(key.slice(word.length + 1), `the number of a ${word}`);
      if (index >= 32) throw invalidFile(`there is a ${key}, and Vulkan allows no more than 32`);
      return [index, value];
    })
    .sort(([a], [b]) => a - b);
}

/** The device of a dump, and the totals that it gives for each memory type. */
export function readDumpDevice(dump: Loose, notes: Notes): { setup: Setup; typeTotals: [number, Loose][] } {
  const general = objectOf(dump.General ?? {}, 'General');
  if (general.API === 'Direct3D 12') throw invalidFile('it is of Direct3D 12 memory, and only Vulkan is read');
  const heaps: DeviceProfile['heaps'][number][] = [];
  const types: DeviceProfile['types'][number][] = [];
  const budgets: Loose[] = [];
  const typeTotals: [number, Loose][] = [];
  for (const [heapIndex, value] of numbered(dump.MemoryInfo ?? dump, 'Heap')) {
    const heap = objectOf(value, `Heap ${heapIndex}`);
    const flags = vulkanNames.heapFlags(heap.Flags ?? 0, `the Flags of Heap ${heapIndex}`, notes);
    heaps[heapIndex] = { size: wholeOf(heap.Size, `the Size of Heap ${heapIndex}`), flags };
    if (isRecord(heap.Budget)) budgets[heapIndex] = heap.Budget;
    for (const [index, type] of numbered(heap.MemoryPools ?? heap, 'Type')) {
      const propertyFlags = vulkanNames.memoryProperties(dig(type, 'Flags') ?? 0, `the Flags of Type ${index}`, notes);
      types[index] = { heapIndex, propertyFlags };
      typeTotals.push([index, objectOf(dig(type, 'Stats') ?? {}, `the Stats of Type ${index}`)]);
    }
  }
  // What a dump leaves out is kept as an empty place, so that the rest keep their numbers.
  const layout = {
    heaps: Array.from(heaps, (heap) => heap ?? { size: 0, flags: 0 }),
    types: Array.from(types, (type) => type ?? { heapIndex: 0, propertyFlags: 0 }),
  };
  const apiVersion = apiVersionOf(general.apiVersion);
  const device = possible({
    name: typeof general.GPU === 'string' ? general.GPU : 'Unknown GPU',
    deviceType: vulkanNames.deviceType(general.deviceType ?? likelyDeviceType(layout), 'deviceType', notes),
    ...(apiVersion && { apiVersion }),
    limits: limitsOf({ ...noLimits, ...general }),
    ...layout,
  });
  return { setup: { device, foreign: true, ...budgetsOf(budgets, device, dump) }, typeTotals };
}

/** A setup's budgets are those before any block, so the dump's own blocks come off the usage. */
function budgetsOf(told: Loose[], device: DeviceProfile, dump: Loose): Pick<Setup, 'budgets'> {
  if (!device.heaps.every((_, index) => told[index])) return {};
  const budgets = told.map((budget, index) => {
    const own = budget.BlockBytes ?? dig(dump.MemoryInfo ?? dump, `Heap ${index}`, 'Stats', 'BlockBytes') ?? 0;
    const usage = cappedWholeOf(budget.UsageBytes ?? budget.Usage ?? 0, 'UsageBytes') - wholeOf(own, 'BlockBytes');
    return {
      budget: cappedWholeOf(budget.BudgetBytes ?? budget.Budget ?? 0, 'BudgetBytes'),
      usage: Math.max(0, usage),
    };
  });
  return { budgets };
}
